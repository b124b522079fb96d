// The Job view: labels, signing in and signing off. A scan here fills a field, so no verdict is in sight.
import { $, explained } from "./parts.js";
import { t, why } from "./words.js";

const values = (form) => Object.fromEntries(new FormData(form));

export function setUpJob(call, signedOff) {
  const say = (texts, kind = "") => Object.assign($("job-note"), { className: `card wide ${kind}` }).replaceChildren(...texts);
  const attempt = (work, refused = "This was not accepted. Check what you typed.") => async (event) => {
    event.preventDefault();
    try {
      say([`✔ ${await work(event)}`], "pass");
    } catch (error) {
      say(["! ", ...explained(why(error, refused))], "marginal");
    }
  };

  async function showAccount() {
    const { accounts, name, role } = await call("account").catch(() => call("account"));
    $("sign-in").hidden = !accounts;
    $("sign-out").hidden = !name;
    $("account").textContent = name ? t("Signed in: {0}, {1}", name, t(role)) : t("Nobody is signed in");
    $("show-job").textContent = name ? `${t("Job")}: ${name}` : t("Job");
    const { operator } = $("label-form").elements;
    operator.disabled = operator.parentNode.hidden = accounts;
  }

  // These need a click: the Enter at the end of a scan must not save a serial number as the lot.
  $("label-form").onsubmit = $("sign-off").onsubmit = (event) => event.preventDefault();
  $("save-labels").onclick = attempt(async () => {
    await call("labels", values($("label-form")));
    return t("Saved. Go back to Line to measure.");
  });
  for (const button of $("sign-off").querySelectorAll("button")) {
    button.onclick = attempt(async () => {
      const record = await call("sign-off", { ...values($("sign-off")), verdict: button.value });
      $("sign-off").reset();
      signedOff(record);
      return record.verdict === "pass" ? t("{0} is signed off as pass.", record.serial) : t("{0} is signed off as fail.", record.serial);
    }, "Only a panel that was last judged marginal, at this station, can be signed off.");
  }
  $("sign-in").onsubmit = attempt(async () => {
    const credentials = values($("sign-in"));
    $("sign-in").reset();
    sessionStorage.session = (await call("login", credentials)).session;
    await showAccount();
    return t("Signed in.");
  });
  $("sign-out").onclick = attempt(async () => {
    await call("logout", {});
    delete sessionStorage.session;
    await showAccount();
    return t("Signed out.");
  });
  showAccount().catch(() => {});

  return {
    showAccount,
    open(status) {
      for (const [name, text] of Object.entries(status?.labels ?? {})) $("label-form").elements[name].value = text ?? "";
      $("sign-off").elements.serial.value = status?.last?.verdict === "marginal" ? status.last.serial : "";
      say([t("A scan into one of these fields measures nothing.")]);
      showAccount().catch(() => {});
    },
  };
}

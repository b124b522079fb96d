site_name: spatial-photometer
exclude_docs: |
  theme/hooks.py
  theme/__pycache__/
hooks: [docs/theme/hooks.py]

theme:
  name: material
  font: false
  icon:
    logo: material/monitor-eye
  palette:
    primary: blue grey
    accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra:
  # The offline plugin fetches a polyfill from the internet, unless one here has "iframe-worker" in its name.
  polyfills: [theme/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Arguments that belong together share a line, which griffe warns of. The tests check the names.
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - What do you have?:
      - Some photos: photos.md
      - A saved image: saved.md
      - A lab rig: lab.md
      - A production line: line.md
  - Help:
      - Refusals and doubts: refusals.md
      - Glossary: glossary.md
  - In the lab:
      - Choosing equipment: choosing.md
      - Devices: devices.md
      - Calibration: calibration.md
      - Measuring: measuring.md
      - Bench tools: bench-tools.md
      - Simulator: simulator.md
  - On the line:
      - Station: station.md
      - Recipes: recipes.md
      - Line interfaces: line-interfaces.md
      - Quality: quality.md
  - Measurements:
      - Reports: reports.md
      - Defects: defects.md
      - Demura: demura.md
      - Flicker and image sticking: flicker.md
      - Motion blur: motion-blur.md
  - Vision models:
      - Standard observer: observer.md
      - Extended observer: extended-observer.md
      - Sarnoff model: sarnoff.md
      - Threshold models: thresholds.md
      - Perceived detail: detail.md
  - Reference:
      - Commands: commands.md
      - Files: files.md
      - Python: python.md
      - API reference: api.md
      - Measured figures: figures.md
      - Architecture: architecture.md

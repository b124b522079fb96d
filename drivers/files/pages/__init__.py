"""Self-contained HTML pages: the shell, figures and false-colour maps."""

# The tools are those of .venv-dev, which `make lint` builds, so a commit is checked as CI checks it.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-dev/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv-dev/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: .venv-dev/bin/mypy
        language: system
        files: ^jaxtremes/
        pass_filenames: false
      - id: lint-imports
        name: import-linter
        entry: .venv-dev/bin/lint-imports
        language: system
        files: ^jaxtremes/
        pass_filenames: false

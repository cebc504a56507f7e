# The hooks use the tools in .venv, as .ci/run does, and mypy needs the dependencies there.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        files: \.(py|ipynb)$
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        files: \.(py|ipynb)$
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(aftsem/.*\.py|pyproject\.toml)$
        pass_filenames: false

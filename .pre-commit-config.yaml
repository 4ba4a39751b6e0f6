# The hooks call the scripts that .ci/run calls, so they cannot disagree with it.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: scripts/lint
        language: script
        types_or: [python, toml]
        pass_filenames: false
        stages: [pre-commit]
      - id: test
        name: tests
        entry: scripts/test
        language: script
        always_run: true
        pass_filenames: false
        stages: [pre-push]

name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    runs-on: ubuntu-latest
    # In Debian and as root, .ci/run installs QEMU and Chromium itself, so that no test is skipped.
    container: rust:1.95-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - name: Fetch Cranelift's filetests
        uses: actions/checkout@v4
        with:
          repository: bytecodealliance/wasmtime
          ref: v48.0.0
          path: target/wasmtime
          sparse-checkout: cranelift/filetests/filetests
          persist-credentials: false
      - name: Install Python
        run: apt-get update && apt-get install -y --no-install-recommends python3-venv
      - name: Let Git read a checkout that another user owns
        run: git config --global --add safe.directory '*'
      - run: .ci/run target/wasmtime

version: "2"
run:
  build-tags:
    - zcom_crash
linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - nolintlint
    - unconvert
formatters:
  enable:
    - gofmt

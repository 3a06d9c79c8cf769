format: jb-book
root: book/index
parts:
  - caption: Foundations
    numbered: true
    chapters:
      - file: book/missing
      - file: book/likelihood
  - caption: Theory
    numbered: true
    chapters:
      - file: book/model
      - file: book/complete-cases
      - file: book/mean
      - file: book/reconstituted
  - caption: Experiments
    numbered: true
    chapters:
      - file: book/nonlinear
      - file: book/linear
      - file: book/chwirut
  - caption: Practice
    numbered: true
    chapters:
      - file: book/coverage
      - file: book/own-data
      - file: book/failures
  - caption: Appendices
    numbered: true
    chapters:
      - file: book/notation
      - file: book/differences
      - file: book/api
      - file: book/performance
      - file: book/teaching
      - file: book/running
      - file: book/bibliography

format: jb-book
root: book/index
parts:
  - caption: Start
    chapters:
      - file: book/guide
      - file: book/00-first-analysis
  - caption: Foundations
    numbered: 2
    chapters:
      - file: book/01-neyman
      - file: book/02-lin
  - caption: Many covariates
    numbered: 2
    chapters:
      - file: book/03-leverage
      - file: book/04-bias
      - file: book/05-debiasing
      - file: book/06-standard-errors
  - caption: The proofs
    numbered: 2
    chapters:
      - file: book/07-concentration
      - file: book/08-quadratic-forms
  - caption: The evidence
    numbered: 2
    chapters:
      - file: book/09-simulations
      - file: book/10-worst-case
      - file: book/11-supplement
  - caption: Practice
    numbered: 2
    chapters:
      - file: book/12-leave-one-out
      - file: book/13-ridge
      - file: book/14-designs
      - file: book/15-real-trials
      - file: book/16-planning
      - file: book/17-your-experiment
  - caption: Perspective
    numbered: 2
    chapters:
      - file: book/18-populations
  - caption: Appendices
    chapters:
      - file: book/gallery
      - file: book/rates
  - caption: Reference
    chapters:
      - file: book/teaching
      - file: book/recipes
      - file: book/cookbook
      - file: book/notation
      - file: book/paper-map
      - file: book/errata
      - file: book/manual
      - file: book/doubts
      - file: book/benchmark
      - file: book/reproducing
      - file: book/api
      - file: book/contributing
      - file: book/bibliography

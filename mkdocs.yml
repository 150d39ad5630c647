site_name: skopt_course
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  __pycache__/
  /reference_links.py
hooks: [docs/reference_links.py]
validation:
  links:
    anchors: warn
  nav:
    omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Several parameters may share one entry, and their types are in the signatures.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Start: [installing.md, tutorial.md, migrating.md, pictures.md, glossary.md]
  - Estimators:
      [classification.md, support-vector-regression.md, many-rows.md, text.md, nu-models.md,
       quantile-regression.md, norm-regression.md, clustering.md, tuning.md, solvers.md, scaling-out.md, production.md]
  - Optimization:
      [course.md, minimize.md, unconstrained.md, constrained.md, verdict.md, feasible-sets.md,
       quadratic-programs.md, optimality.md, multiobjective.md, games.md]
  - About: [benchmarks.md, limits.md, architecture.md, reference.md, docstrings.md]

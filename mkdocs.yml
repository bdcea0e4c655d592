site_name: sleepnets
strict: true
theme: readthedocs
nav:
  - index.md
  - Use: [scoring.md, explain.md, own-data.md, datasets.md, simulator.md]
  - Train: [tutorial.md, own-ideas.md, training.md, lightning.md, models.md, imbalance.md, experiments.md, cluster.md]
  - Evidence: [nightnet.md, lrp.md, papers.md, speed.md]
  - Reference: [api.md, formats.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # A class documents the options that it adds, and its base the others.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
            heading_level: 3

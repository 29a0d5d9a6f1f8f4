site_name: qe-paoflow
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
theme: readthedocs
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_source: false
            show_bases: false
            show_root_toc_entry: false
            separate_signature: true
nav:
  - index.md
  - Start: [install.md, tutorial.md, prepare.md, guide-surface.md, guide-antiferromagnet.md, workflows.md, troubleshooting.md]
  - Models: [models.md, small-models.md, operators.md, orbitals.md, handover.md, response.md, topology.md, surfaces.md, recipes.md]
  - Analysis: [selection.md, pictures.md, unfolding.md, guide-supercell.md, bonds.md]
  - Look up: [input.md, runs.md, formats.md, python.md, reference.md]
  - Method and figures: [theory.md, accuracy.md, performance.md]
  - Develop: [architecture.md, CONTRIBUTING.md]

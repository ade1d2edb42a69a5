site_name: surfstat
site_description: Random field and permutation inference on cortical surfaces and 1D curves

theme:
  name: readthedocs
  highlightjs: false  # It comes from the network; Pygments colours the code instead.
  navigation_depth: 3
extra_css: [theme/pygments.css, theme/extra.css]
hooks: [docs/theme/hooks.py]
exclude_docs: /theme/hooks.py
watch: [README.md, surfstat]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: "#"

plugins:
  - search:
      separator: '[\s\-.,:()=]+'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false  # Analysis takes its options as keywords.
              warn_missing_types: false
            extensions: [dataclasses, docs/theme/hooks.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_members_full_path: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - start.md
      - surfaces.md
      - curves.md
      - images.md
      - regions.md
      - The command: command.md
  - Recipes:
      - FreeSurfer thickness: recipes/freesurfer.md
      - recipes/longitudinal.md
      - recipes/families.md
      - CIFTI contrasts: recipes/cifti.md
      - recipes/enigma.md
      - Gait: recipes/gait.md
      - Tract profiles: recipes/tracts.md
      - recipes/planning.md
      - Checking a mesh: recipes/checking.md
      - designs.md
      - norms.md
  - Understanding results:
      - results.md
      - glossary.md
      - permutation.md
      - figures.md
      - validation.md
      - methods.md
  - Reference:
      - api.md
      - api-simulate.md
      - api-power.md
      - api-oned.md
      - file-formats.md
      - tables.md
      - curve-files.md
      - saved-analyses.md
      - Smoothing: smoothing.md
      - Resampling: resampling.md
      - power.md
      - large-studies.md
      - performance.md
      - migrating.md
      - Coming from rft1d, spm1d: from-rft1d.md
      - upgrading.md
      - Contributing: contributing.md

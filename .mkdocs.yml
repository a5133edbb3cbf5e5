# mkdocs build -f .mkdocs.yml    writes site/, and runs every tutorial on the way.
site_name: semcvx
site_description: Convex structural equation models, solved fast and with a certificate.
strict: true
use_directory_urls: false  # So that the pages also open straight from the disk.
exclude_docs: |
  _site/*
  !_site/style.css
not_in_nav: |
  source/
watch: [README.md, semcvx, tutorials]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The pages under "Tutorials" and "Reference" are added by docs/_site/pages.py.
nav:
  - Home: index.md
  - Tutorials:
      - All tutorials: tutorials/index.md
  - Manual:
      - model.md
      - studies.md
      - catalogue.md
      - solvers.md
      - extending.md
      - nonconvex.md
      - testing.md
      - selection.md
      - files.md
      - pictures.md
      - scale.md
      - benchmarks.md
      - paper.md
      - architecture.md
  - Reference:
      - All topics: reference.md

theme:
  name: material
  font: false  # Nothing is fetched from another host.
  palette:
    primary: blue grey
  icon:
    logo: material/graph-outline
  features: [content.code.copy, navigation.footer, navigation.tabs, toc.integrate]
extra_css: [_site/style.css]

hooks: [docs/_site/pages.py, docs/_site/mathml.py]

markdown_extensions:
  - def_list
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            extensions: [docs/_site/docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

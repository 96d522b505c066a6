# The manual's site. `make docs` builds it into site/.
site_name: Bursa
site_description: The manual of Bursa, a futures exchange server
# With plain file names, the site can be read from a folder, without a web server.
use_directory_urls: false

theme:
  name: readthedocs
  # The theme would load its highlighter from a CDN, and the site must work without a network.
  highlightjs: false
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  # These two let a numbered step contain a block of code, as it can on a git host.
  - pymdownx.superfences
  - sane_lists
  - pymdownx.highlight:
      use_pygments: false
  - toc:
      permalink: true

# `--strict` turns each of these warnings into a failure.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-market.md
      - tutorials/algorithms.md
      - tutorials/own-market.md
  - How-to guides for traders:
      - how-to/install.md
      - how-to/testing.md
      - how-to/bots.md
      - how-to/fix-failures.md
      - how-to/recorded.md
      - how-to/leverage.md
      - how-to/load.md
      - how-to/load-ci.md
      - how-to/shell.md
      - how-to/watching.md
  - How-to guides for subscribers:
      - how-to/settlement-prices.md
      - how-to/feed-handler.md
  - How-to guides for operators:
      - how-to/class.md
      - how-to/venue.md
      - how-to/markets.md
      - how-to/operations.md
      - how-to/perpetuals.md
      - how-to/imports.md
      - how-to/monitoring.md
      - how-to/deployment.md
      - how-to/backup.md
      - how-to/upgrading.md
      - how-to/replication.md
  - How-to guides for developers:
      - how-to/contributing.md
  - Concepts:
      - concepts/matching.md
      - concepts/clearing.md
      - concepts/traders.md
      - concepts/architecture.md
      - concepts/guarantees.md
      - concepts/high-availability.md
      - concepts/performance.md
  - Reference:
      - reference/rules.md
      - reference/configuration.md
      - reference/commands.md
      - reference/actions.md
      - reference/admin-api.md
      - reference/protocol.md
      - reference/messages.md
      - reference/client.md
      - reference/backtests.md
      - reference/scripts.md
      - reference/fix.md
      - reference/websocket.md
      - reference/rest.md
      - reference/recordings.md
      - reference/exports.md
      - reference/limits.md
      - reference/files.md
      - glossary.md

"""The settings tree of `site.toml`: one module a section."""

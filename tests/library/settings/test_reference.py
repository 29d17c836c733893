"""The generated page on the site file."""

from stopewatch.settings.reference import reference_page


def test_the_page_is_current(request):
    page = (request.config.rootpath / "docs" / "site-file.md").read_text(encoding="utf-8")
    assert page == reference_page(), "run: python -m stopewatch.settings.reference > docs/site-file.md"

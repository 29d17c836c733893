from stopewatch_services.processors import catalog
from stopewatch_services.processors.catalog import Catalog
from tests.support.catalogues import event, origin, small_site


def test_only_a_new_origin_makes_a_revision(tmp_path):
    processor = Catalog(small_site(tmp_path))
    given = [origin(), origin(), origin(mw=0.9), origin("e2"), origin(), origin(mw=0.9)]
    made = [output for message in given for output in processor.handle(message)]
    assert made == [event(), event(revision=2, mw=0.9), event("e2")]


def test_the_event_that_changed_longest_ago_is_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "REMEMBERED_EVENTS", 2)
    processor = Catalog(small_site(tmp_path))
    for message in (origin("a"), origin("b"), origin("a", mw=0.9), origin("c")):
        processor.handle(message)
    assert [name for name, _ in processor.snapshot()["digests"]] == ["a", "c"]

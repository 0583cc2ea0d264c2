"""Marking alarms true, false or caused by work, by command and through the API."""

import json
import time

import pytest
from served_post import served_post

from trackwatch.daemon.commands.main import main
from trackwatch.models.diagnosis.finding import Kind


def test_marks_give_the_share_of_true_alarms_by_kind(tmp_path, capsys):
    def mark(alarm_id, outcome, **more):
        body = {"by": "Коваль", "outcome": outcome, **more}
        return post.ask("POST", f"/api/alarms/{alarm_id}/mark", body)

    with served_post(tmp_path) as post:
        start_s = time.time() - 100
        for at, kind in enumerate([Kind.ALS_LOW] * 5 + [Kind.ZONE_LONG]):
            life = {"closed_s": start_s + at + 0.5, "announced": "cleared"}
            post.raise_alarm("7P", kind, start_s + at, **life)
        assert mark(1, "false").json["outcome"] == "false"
        changed = mark(1, True, found="<b>broken bond").json
        assert (changed["outcome"], changed["outcome_found"]) == ("true", "<b>broken bond")
        assert [step["action"] for step in changed["trail"][1:]] == ["marked_false", "marked_true"]
        mark(2, "TRUE")
        mark(3, False)
        assert "true, false, work" in mark(4, "maybe").json["error"]
        assert mark(99, "true").status == 404

        words = ["alarms", "mark", str(post.site.path), "4", "work", "--found", "new rail"]
        with pytest.raises(SystemExit, match="0"):
            main([*words, "--by", "Bondar", "--json"])
        assert json.loads(capsys.readouterr().out)[0]["outcome_by"] == "Bondar"

        low, zone = post.get("/api/outcomes").json
        counts = {"true": 2, "false": 1, "work": 1, "unmarked": 1}
        assert low == {
            "kind": "als_low",
            "title": "ALS current is low",
            **counts,
            "true_share": 0.5,
        }
        assert (zone["unmarked"], zone["true_share"]) == (1, None)
        assert post.get(f"/api/outcomes?to={start_s + 1.5}").json[0]["true_share"] == 1
        assert post.get("/api/outcomes?circuit=other").json == []

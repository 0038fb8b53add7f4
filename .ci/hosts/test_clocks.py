"""A node whose calendar is a year ahead for a while."""

from network import PATIENCE, NetworkTest, eventually

A_YEAR_AHEAD = ["faketime", "--exclude-monotonic", "-m", "-f", "+365d"]


class Version2(NetworkTest):
    members = ("p0", "p1", "p2", "p3", "p4")

    def setUp(self):
        super().setUp()
        self.start_all()

    def notices(self, member):
        return [notice["detail"] for notice in self.ers(member, "status")["notices"]]

    def test_a_wrong_calendar_loses_no_signature_old_or_new(self):
        self.sign("first", "--send")
        self.sign("before")
        self.restart("p2", A_YEAR_AHEAD)
        eventually("p2 has run for three seconds", lambda: self.ers("p2", "status")["uptime_seconds"] >= 3)
        self.restart("p2")
        for member in ["p1", "p2"]:
            self.assertEqual(self.ers(member, "verify", "before", "--signer", "p0")["verdict"], "valid")
        self.assertEqual(self.sign("after", "--send", "--timeout", str(PATIENCE))["verdict"], "valid")

    def test_status_and_doctor_on_a_wrong_clock(self):
        self.restart("p2", A_YEAR_AHEAD)
        for member, detail in [
            ("p0", "p2's clock is 365 days ahead of this node's"),
            ("p2", "this node's clock is 365 days ahead of most members'"),
        ]:
            eventually(detail, lambda member=member, detail=detail: self.notices(member) == [detail])
            [finding] = [check for check in self.ers(member, "doctor")["checks"] if check["check"] == "clocks"]
            self.assertEqual((finding["result"], finding["detail"]), ("warning", detail))
        self.restart("p2")
        eventually("the clocks agree", lambda: self.notices("p0") == [])


class Version1(Version2):
    init_options = ("--roster-version", "1")

    def test_status_and_doctor_on_a_wrong_clock(self):
        self.restart("p2", A_YEAR_AHEAD)
        self.assertEqual(self.notices("p0"), ["clocks are not compared, which needs roster version 2"])
        [finding] = [check for check in self.ers("p0", "doctor")["checks"] if check["check"] == "clocks"]
        self.assertIn("--roster-version 2", finding["remedy"])

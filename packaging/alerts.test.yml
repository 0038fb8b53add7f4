# Each alert is silent up to its threshold, and fires beyond it. The series have a sample each minute.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ers",instance="a"}', values: "1 1 0x60"}
      - {series: 'up{job="other",instance="b"}', values: "0x60"}
    alert_rule_test:
      - {alertname: ErsNodeDown, eval_time: 3m}
      - alertname: ErsNodeDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: ers}
            exp_annotations:
              summary: "Prometheus cannot read the node's metrics."
              remedy: "Run `ers doctor` at the site. If the node runs, check with `ers token list` that Prometheus's token has not ended."

  - interval: 1m
    input_series:
      - {series: 'ers_link_up{peer="p1",instance="a"}', values: "1 0 0 1 0x60"}
      - {series: 'ers_link_up{peer="p2",instance="a"}', values: "1x60"}
    alert_rule_test:
      - {alertname: ErsLinkDown, eval_time: 8m}
      - alertname: ErsLinkDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, peer: p1}
            exp_annotations:
              summary: "The link to p1 is not up."
              remedy: "Run `ers doctor` at both ends. Under the sealed policy nothing is decided until the link is back."

  - interval: 1m
    input_series:
      - {series: 'ers_link_dry{peer="p1",instance="a"}', values: "0 1x60"}
    alert_rule_test:
      - {alertname: ErsLinkDry, eval_time: 15m}
      - alertname: ErsLinkDry
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: p1}
            exp_annotations:
              summary: "The key source of the link to p1 gives no key."
              remedy: "See to that key manager or key file, which `ers status` names, or sign less."

  - interval: 1m
    input_series:
      - {series: 'ers_oldest_undecided_seconds{instance="a"}', values: "0+60x60"}
    alert_rule_test:
      - {alertname: ErsSignatureUndecided, eval_time: 10m}
      - alertname: ErsSignatureUndecided
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "A signature has been undecided for more than ten minutes."
              remedy: "Bring back the members that `ers status` says are awaited. If the slot is lost for good, sign again and silence this alert."

  - interval: 1m
    input_series:
      - {series: 'ers_stuck_signatures{signer="p0",presenter="p1",instance="a"}', values: "1x100 2x60"}
    alert_rule_test:
      - {alertname: ErsSignaturesGetStuck, eval_time: 90m}
      - alertname: ErsSignaturesGetStuck
        eval_time: 115m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, signer: p0, presenter: p1}
            exp_annotations:
              summary: "More signatures from p0 to p1 are stuck than an hour ago."
              remedy: "Bring back the members that `ers status` says are awaited, before the lane is full."

  - interval: 1m
    input_series:
      - {series: 'ers_lane_full{signer="p0",presenter="p1",instance="a"}', values: "0x5 1x60"}
    alert_rule_test:
      - {alertname: ErsLaneFull, eval_time: 5m}
      - alertname: ErsLaneFull
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, signer: p0, presenter: p1}
            exp_annotations:
              summary: "The lane from p0 to p1 has as many stuck signatures as it may."
              remedy: "Bring back who is awaited, or sign for another presenter. If the slots are lost for good, raise `max_stuck_slots` at every site."

  - interval: 1m
    input_series:
      - {series: 'ers_window_used_ratio{signer="p0",presenter="p1",instance="a"}', values: "1x60"}
      - {series: 'ers_window_still_seconds{signer="p0",presenter="p1",instance="a"}', values: "0x20 0+60x30"}
      - {series: 'ers_window_used_ratio{signer="p0",presenter="p2",instance="a"}', values: "0.5x60"}
      - {series: 'ers_window_still_seconds{signer="p0",presenter="p2",instance="a"}', values: "0+60x60"}
    alert_rule_test:
      - {alertname: ErsLaneClogged, eval_time: 24m}
      - alertname: ErsLaneClogged
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, signer: p0, presenter: p1}
            exp_annotations:
              summary: "The window of the lane from p0 to p1 is full and stands still."
              remedy: "Run `ers status` at the presenter to see who is awaited, and meanwhile sign for another presenter."

  - interval: 1m
    input_series:
      - {series: 'ers_backlog_slots{peer="p1",instance="a"}', values: "0+100x60"}
      - {series: 'ers_backlog_slots{peer="p2",instance="a"}', values: "999x60"}
    alert_rule_test:
      - {alertname: ErsPeerBehind, eval_time: 24m}
      - alertname: ErsPeerBehind
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: p1}
            exp_annotations:
              summary: "Many slots wait for p1, and their documents cannot be pruned."
              remedy: "Run `ers doctor` at that site, which catches up by itself. If it is gone for good, move to a roster without it."

  - interval: 1m
    input_series:
      - {series: 'ers_clock_offset_seconds{peer="p1",instance="a"}', values: "0 -31x60"}
      - {series: 'ers_clock_offset_seconds{peer="p2",instance="a"}', values: "30x60"}
    alert_rule_test:
      - {alertname: ErsClockDiffers, eval_time: 10m}
      - alertname: ErsClockDiffers
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: p1}
            exp_annotations:
              summary: "The clock of p1 differs from this node's."
              remedy: "Set the clock that `ers status` names, and check its time service."

  - interval: 1m
    input_series:
      - {series: 'ers_key_file_left_bits{peer="p1",instance="a"}', values: "200-10x20"}
      - {series: 'ers_key_file_size_bits{peer="p1",instance="a"}', values: "1000x20"}
    alert_rule_test:
      - {alertname: ErsKeyFileLow, eval_time: 10m}
      - alertname: ErsKeyFileLow
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: p1}
            exp_annotations:
              summary: "The key file for p1 is nine tenths used."
              remedy: "Make a new pair with `ers keygen`, and install it at both ends."

  - interval: 1m
    input_series:
      - {series: 'ers_disk_free_bytes{instance="a"}', values: "2e10x10 9e9x60"}
      - {series: 'ers_disk_size_bytes{instance="a"}', values: "1e12x70"}
      - {series: 'ers_disk_free_bytes{instance="b"}', values: "5e8x70"}
      - {series: 'ers_disk_size_bytes{instance="b"}', values: "1e9x70"}
    alert_rule_test:
      - {alertname: ErsDiskLow, eval_time: 14m}
      - alertname: ErsDiskLow
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "The node's disk is nearly full."
              remedy: "Drop old documents with `ers prune`, or give `data` a larger volume."

  - interval: 1m
    input_series:
      - {series: 'ers_disk_free_bytes{instance="a"}', values: "4e11-1e9x120"}
      - {series: 'ers_disk_size_bytes{instance="a"}', values: "1e12x120"}
      - {series: 'ers_disk_free_bytes{instance="b"}', values: "4e11-1e6x120"}
      - {series: 'ers_disk_size_bytes{instance="b"}', values: "1e12x120"}
    alert_rule_test:
      - {alertname: ErsDiskFillsUp, eval_time: 50m}
      - alertname: ErsDiskFillsUp
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "At this rate the node's disk is full within a day."
              remedy: "Find the signer with `ers log`, and prune its documents or give it a quota."

  - interval: 1m
    input_series:
      - {series: 'ers_certificate_left_seconds{role="key_client",peer="p1",instance="a"}', values: "2592300-60x20"}
      - {series: 'ers_certificate_left_seconds{role="key_client",peer="p2",instance="a"}', values: "2592300-60x20"}
      - {series: 'ers_certificate_left_seconds{role="api",instance="a"}', values: "-5x20"}
    alert_rule_test:
      - {alertname: ErsCertificateExpires, eval_time: 5m}
      - alertname: ErsCertificateExpires
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, role: key_client}
            exp_annotations:
              summary: "The key_client certificate expires within 30 days."
              remedy: "Install a new one and run `ers reload`, or for `key_manager` have its operator renew it. `ers status` gives the date."

  - interval: 1m
    input_series:
      - {series: 'ers_certificate_left_seconds{role="api",instance="a"}', values: "300-60x20"}
    alert_rule_test:
      - {alertname: ErsCertificateExpired, eval_time: 5m}
      - alertname: ErsCertificateExpired
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, role: api}
            exp_annotations:
              summary: "The api certificate has expired."
              remedy: "Check the node's clock. Then install a new one and run `ers reload`, or for `key_manager` have its operator renew it."

  - interval: 1m
    input_series:
      - {series: 'ers_damage_found_total{instance="a"}', values: "0x5 1x60"}
      - {series: 'ers_damage_unrepaired{instance="a"}', values: "0x65"}
    alert_rule_test:
      - {alertname: ErsDocumentsDamaged, eval_time: 5m}
      - alertname: ErsDocumentsDamaged
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "Documents have changed on the node's disk."
              remedy: "Check the disk. The node fetches good copies by itself, and `ers status` says if one is still missing."

  - interval: 1m
    input_series:
      - {series: 'ers_bad_tags_total{peer="p1",instance="a"}', values: "0x5 1x60"}
    alert_rule_test:
      - {alertname: ErsBadTags, eval_time: 5m}
      - alertname: ErsBadTags
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: p1}
            exp_annotations:
              summary: "Frames on the link to p1 have failed their check."
              remedy: "Run `ers doctor` at both ends. If both get the same key, something on the path alters the frames."

  - interval: 1m
    input_series:
      - {series: 'ers_faults_total{member="p3",proven="true",instance="a"}', values: "_x6 1x100"}
    alert_rule_test:
      - {alertname: ErsMemberMisbehaved, eval_time: 5m}
      - alertname: ErsMemberMisbehaved
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, member: p3, proven: "true"}
            exp_annotations:
              summary: "p3 has misbehaved."
              remedy: "Read in `ers status` what it did and whether that is proven, and tell that site's operator."

  - interval: 1m
    input_series:
      - {series: 'ers_reload_refused{instance="a"}', values: "0 1x60"}
    alert_rule_test:
      - {alertname: ErsReloadRefused, eval_time: 5m}
      - alertname: ErsReloadRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "The last reload was refused, so the node's files are not in force."
              remedy: "Mend the file that `ers status` names, and run `ers reload` before the node next restarts."

  - interval: 1m
    input_series:
      - {series: 'ers_disk_room_bytes{instance="a"}', values: "2e6 0x60"}
    alert_rule_test:
      - {alertname: ErsDiskAtReserve, eval_time: 1m}
      - alertname: ErsDiskAtReserve
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "The node's disk is down to its reserve, so new documents wait."
              remedy: "Run `ers prune`, or give `data` a larger volume. What waits goes on by itself."

  - interval: 1m
    input_series:
      - {series: 'ers_quota_used_ratio{signer="p2",instance="a"}', values: "0.89 0.9x60"}
    alert_rule_test:
      - {alertname: ErsQuotaNearlyFull, eval_time: 1m}
      - alertname: ErsQuotaNearlyFull
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, signer: p2}
            exp_annotations:
              summary: "The documents of p2 take nine tenths of its quota or more."
              remedy: "Drop old ones with `ers prune`, or raise its quota at every site and run `ers reload`."

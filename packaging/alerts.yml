# Prometheus alert rules for ERS nodes. Name this file in `rule_files`, and call the scrape job `ers`.
# `promtool test rules alerts.test.yml` tests them.
groups:
  - name: ers
    rules:
      - alert: ErsNodeDown
        expr: up{job="ers"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot read the node's metrics."
          remedy: "Run `ers doctor` at the site. If the node runs, check with `ers token list` that Prometheus's token has not ended."

      - alert: ErsLinkDown
        expr: ers_link_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The link to {{ $labels.peer }} is not up."
          remedy: "Run `ers doctor` at both ends. Under the sealed policy nothing is decided until the link is back."

      - alert: ErsLinkDry
        expr: ers_link_dry == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The key source of the link to {{ $labels.peer }} gives no key."
          remedy: "See to that key manager or key file, which `ers status` names, or sign less."

      - alert: ErsSignatureUndecided
        expr: ers_oldest_undecided_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A signature has been undecided for more than ten minutes."
          remedy: "Bring back the members that `ers status` says are awaited. If the slot is lost for good, sign again and silence this alert."

      - alert: ErsSignaturesGetStuck
        expr: ers_stuck_signatures > (ers_stuck_signatures offset 1h or 0 * ers_stuck_signatures)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More signatures from {{ $labels.signer }} to {{ $labels.presenter }} are stuck than an hour ago."
          remedy: "Bring back the members that `ers status` says are awaited, before the lane is full."

      - alert: ErsLaneFull
        expr: ers_lane_full == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The lane from {{ $labels.signer }} to {{ $labels.presenter }} has as many stuck signatures as it may."
          remedy: "Bring back who is awaited, or sign for another presenter. If the slots are lost for good, raise `max_stuck_slots` at every site."

      - alert: ErsLaneClogged
        expr: ers_window_used_ratio >= 1 and ers_window_still_seconds >= 300
        labels: {severity: critical}
        annotations:
          summary: "The window of the lane from {{ $labels.signer }} to {{ $labels.presenter }} is full and stands still."
          remedy: "Run `ers status` at the presenter to see who is awaited, and meanwhile sign for another presenter."

      - alert: ErsPeerBehind
        expr: ers_backlog_slots >= 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Many slots wait for {{ $labels.peer }}, and their documents cannot be pruned."
          remedy: "Run `ers doctor` at that site, which catches up by itself. If it is gone for good, move to a roster without it."

      - alert: ErsClockDiffers
        expr: abs(ers_clock_offset_seconds) > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.peer }} differs from this node's."
          remedy: "Set the clock that `ers status` names, and check its time service."

      - alert: ErsKeyFileLow
        expr: ers_key_file_left_bits < ers_key_file_size_bits / 10
        labels: {severity: warning}
        annotations:
          summary: "The key file for {{ $labels.peer }} is nine tenths used."
          remedy: "Make a new pair with `ers keygen`, and install it at both ends."

      - alert: ErsDiskLow
        expr: ers_disk_free_bytes < ers_disk_size_bytes / 10 and ers_disk_free_bytes < 10 * 2^30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The node's disk is nearly full."
          remedy: "Drop old documents with `ers prune`, or give `data` a larger volume."

      - alert: ErsDiskFillsUp
        expr: predict_linear(ers_disk_free_bytes[6h], 86400) < 0 and ers_disk_free_bytes < ers_disk_size_bytes / 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "At this rate the node's disk is full within a day."
          remedy: "Find the signer with `ers log`, and prune its documents or give it a quota."

      - alert: ErsDiskAtReserve
        expr: ers_disk_room_bytes < 2^20
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The node's disk is down to its reserve, so new documents wait."
          remedy: "Run `ers prune`, or give `data` a larger volume. What waits goes on by itself."

      - alert: ErsQuotaNearlyFull
        expr: ers_quota_used_ratio >= 0.9
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The documents of {{ $labels.signer }} take nine tenths of its quota or more."
          remedy: "Drop old ones with `ers prune`, or raise its quota at every site and run `ers reload`."

      - alert: ErsCertificateExpires
        expr: 0 <= min without (peer) (ers_certificate_left_seconds) < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} certificate expires within 30 days."
          remedy: "Install a new one and run `ers reload`, or for `key_manager` have its operator renew it. `ers status` gives the date."

      - alert: ErsCertificateExpired
        expr: min without (peer) (ers_certificate_left_seconds) < 0
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.role }} certificate has expired."
          remedy: "Check the node's clock. Then install a new one and run `ers reload`, or for `key_manager` have its operator renew it."

      - alert: ErsDocumentsDamaged
        expr: increase(ers_damage_found_total[1h]) > 0 or ers_damage_unrepaired > 0
        labels: {severity: critical}
        annotations:
          summary: "Documents have changed on the node's disk."
          remedy: "Check the disk. The node fetches good copies by itself, and `ers status` says if one is still missing."

      - alert: ErsReloadRefused
        expr: ers_reload_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The last reload was refused, so the node's files are not in force."
          remedy: "Mend the file that `ers status` names, and run `ers reload` before the node next restarts."

      - alert: ErsBadTags
        expr: increase(ers_bad_tags_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Frames on the link to {{ $labels.peer }} have failed their check."
          remedy: "Run `ers doctor` at both ends. If both get the same key, something on the path alters the frames."

      - alert: ErsMemberMisbehaved
        expr: ers_faults_total > (ers_faults_total offset 1h or 0 * ers_faults_total)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} has misbehaved."
          remedy: "Read in `ers status` what it did and whether that is proven, and tell that site's operator."

groups:
  - name: scrubd-fleet
    rules:
      - record: job:scrubd_disks:sum
        expr: sum by (job) (scrubd_disks)
      - record: job_state:scrubd_disk_state:sum
        expr: sum by (job, state) (scrubd_disk_state)
      - record: job:scrubd_disk_unreadable_sectors:sum
        expr: sum by (job) (scrubd_disk_unreadable_sectors)
      - record: job:scrubd_disk_pass_overdue:sum
        expr: sum by (job) (scrubd_disk_pass_overdue)
      - record: job:scrubd_disk_coverage_age_seconds:max
        expr: max by (job) (scrubd_disk_coverage_age_seconds)
      - record: job:scrubd_disk_read_bytes:rate5m
        expr: sum by (job) (rate(scrubd_disk_read_bytes_total[5m]))
      # The chance that any group loses data within a year, taking groups as independent.
      - record: job:scrubd_group_annual_loss_probability:any
        expr: 1 - exp(sum by (job) (ln(1 - scrubd_group_annual_loss_probability)))

"""Reports, each one HTML file.

store ─ span, comparison ─ monitored ─┐
                                      ├─ content ─ attention, wording, plots ─ page
recordings ─────────────── recorded ──┘
"""

"""Reports, each one HTML file.

store ─ span, comparison ─ monitored ─┐
                                      ├─ content ─ attention, assumptions, wording, plots ─ page
recordings ─────────────── recorded ──┘
"""

"""Reports, each one HTML file.

store ────── monitored ─┐
                        ├─ content ─ wording, plots ─ page
recordings ─ recorded ──┘
"""

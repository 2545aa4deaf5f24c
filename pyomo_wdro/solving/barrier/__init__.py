"""The barrier method: arrays in, a point and a bound out. Imports no Pyomo.

`_barrier` has the main loop, and is the place to start reading. `_settings` has the tuning constants.

- The problem and the variables: `_form`, `_slack_cone`, `_iterate`.
- One step: `_direction`, `_newton`, `_line_search`, `_schedule`, `_bound`.
- The samples' rows: `_samples`, with the two kinds `_lines` and `_pool`. A pool uses `_changes`, `_kinks` and
  `_smooth_pieces`.
- Fast arithmetic: `_design`, `_products`, `_threads`.
"""

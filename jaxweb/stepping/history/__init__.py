"""The past of a run with delays: its steps in a ring, and its tangents' norm over them."""

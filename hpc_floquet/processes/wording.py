"""How summaries and pictures speak of a process."""


class Wording:
    """Words that suit any process. A family may know better ones."""

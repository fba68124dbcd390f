"""SS-BE and SS-MB, after Mendes, Ding and Han."""

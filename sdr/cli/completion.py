"""What a shell may complete an option's value to."""


def config_names(incomplete: str) -> list[str]:
    """With none, the shell offers its files."""
    from sdr.config.load import shipped_names

    return [name for name in shipped_names() if name.startswith(incomplete)]


def config_keys(incomplete: str) -> list[str]:
    from sdr.config import Testbed
    from sdr.config.schema import dotted, fields, inner_section

    keys = (
        key for key, field in fields(Testbed) if "ID" not in key and not inner_section(field)[0]
    )
    return [f"{name}=" for name in map(dotted, keys) if name.startswith(incomplete)]

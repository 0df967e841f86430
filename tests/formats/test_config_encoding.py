import pytest
import typer

from pnjax.cli.config_file import use_as_defaults
from pnjax.errors import InputError


def defaults(path, text, encoding):
    app = typer.Typer(add_completion=False)
    app.command()(lambda out="": None)
    context = typer.Context(typer.main.get_command(app))
    path.write_bytes(text.encode(encoding))
    use_as_defaults(context, path)
    return context.default_map


@pytest.mark.parametrize(
    ("name", "code_page"), [("résultats", "cp1252"), ("měření", "cp1250"), ("опыт", "cp1251")]
)
def test_a_name_is_never_garbled(tmp_path, name, code_page):
    path = tmp_path / "sweep.toml"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert defaults(path, f'out = "{name}"', encoding) == {"out": name}
    assert defaults(path, f'out = "run" # {name}', code_page) == {"out": "run"}
    with pytest.raises(InputError, match=r"out has .*Windows code page.*UTF-8"):
        defaults(path, f'out = "{name}"', code_page)

from typer.testing import CliRunner

from dpdq.cli import app


def test_it_lists_the_files_it_wrote(tmp_path):
    folder = tmp_path / "new" / "figures"
    result = CliRunner().invoke(app, ["paper", "3", "-o", str(folder), "--quick", "--seed=1"])
    assert result.exit_code == 0
    assert sorted(result.stdout.splitlines()) == sorted(map(str, folder.iterdir()))
    assert len(result.stdout.splitlines()) == 3


def test_an_unknown_figure_is_refused_before_any_work(tmp_path):
    result = CliRunner().invoke(app, ["paper", "3", "11", "-o", str(tmp_path)])
    assert result.exit_code == 2
    assert "no figure 11" in result.output
    assert not list(tmp_path.iterdir())

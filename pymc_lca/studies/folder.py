"""A study on disk: its settings, and one file for each finished replicate."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pymc_lca.data.notices import warn
from pymc_lca.results.files import atomic_write
from pymc_lca.studies.designs import SimulationDesign, simulate
from pymc_lca.studies.methods import Settings
from pymc_lca.studies.replicate import Record
from pymc_lca.studies.truth import true_values

_FORMAT_VERSION = 1
_PROBE_PEOPLE = 1000


class StudyFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._settings_file = self.path / "settings.json"

    def saved_seed(self) -> int | None:
        return self._saved_settings().get("random_seed")

    def claim(self, settings: Settings) -> None:
        """Start a study here, or check that the one here is the same."""
        wanted, saved = _describe(settings), self._saved_settings()
        if not saved:
            if any(self.path.glob("replicate-*.json")):
                raise ValueError(f"{self.path} has replicates but no settings. Use another folder.")
            self.path.mkdir(parents=True, exist_ok=True)
            _write(self._settings_file, wanted)
        elif different := [name for name in wanted if wanted[name] != saved.get(name)]:
            details = "; ".join(f"{name} was {saved.get(name)!r}" for name in different)
            raise ValueError(
                f"{self.path} holds a study with other settings ({details}). Use the same "
                "settings to resume it, or another folder."
            )

    def finished(self, replicates: int) -> dict[int, Record]:
        """The saved replicates below that number in which nothing failed."""
        records = {}
        for replicate in range(replicates):
            file = self._file_of(replicate)
            try:
                record = json.loads(file.read_text(encoding="utf-8"))
                if not record["errors"]:
                    records[replicate] = record
            except FileNotFoundError:
                pass
            except (ValueError, KeyError, TypeError):
                warn(f"{file} is damaged, so that replicate is run again.")
        return records

    def save(self, record: Record) -> None:
        _write(self._file_of(record["replicate"]), record)

    def _file_of(self, replicate: int) -> Path:
        return self.path / f"replicate-{replicate:05d}.json"

    def _saved_settings(self) -> dict[str, Any]:
        if not self._settings_file.exists():
            return {}
        try:
            saved = json.loads(self._settings_file.read_text(encoding="utf-8"))
        except ValueError:
            saved = None
        if not isinstance(saved, dict) or saved.get("study_format") != _FORMAT_VERSION:
            raise ValueError(
                f"{self._settings_file} is not from a study that this release can resume. "
                "Use another folder."
            )
        return saved


def _write(file: Path, content: dict[str, Any]) -> None:
    with atomic_write(file) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")


def _describe(settings: Settings) -> dict[str, Any]:
    described = {
        field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)
    }
    described |= {"design": _fingerprint(settings.design), "study_format": _FORMAT_VERSION}
    return json.loads(json.dumps(described, default=_as_json))


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _fingerprint(design: SimulationDesign) -> str:
    """A digest of what the design generates, since a SciPy distribution has no stable text."""
    probe = simulate(design, _PROBE_PEOPLE, random_seed=0)
    numbers = [*true_values(design, probe).values(), design.missing_share]
    text = probe.to_csv(float_format="%.6g", lineterminator="\n") + f"{design.copies}"
    text += " ".join(f"{number:.6g}" for number in numbers)
    return hashlib.sha256(text.encode()).hexdigest()[:16]

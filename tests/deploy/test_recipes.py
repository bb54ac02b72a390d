import runpy
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
import yaml

import tvideo
from tvideo.cli.commands import restore

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
CRD = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskjob.yaml"


def strict(schema):
    """Kubernetes drops keys that it does not know, so a misspelt one has to be refused here."""
    if schema.get("x-kubernetes-int-or-string") or schema.get("format") == "int-or-string":
        return {"type": ["integer", "string"]}
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {name: strict(part) for name, part in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    if "items" in schema:
        schema["items"] = strict(schema["items"])
    return schema


@pytest.fixture(scope="module")
def definition():
    file = metadata.distribution("dask-kubernetes").locate_file(CRD)
    return yaml.safe_load(file.read_text())["spec"]


@pytest.fixture
def job():
    return yaml.safe_load((DEPLOY / "daskjob.yaml").read_text())


def test_the_dask_job_fits_the_operators_schema(definition, job):
    (version,) = definition["versions"]
    assert job["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert job["kind"] == definition["names"]["kind"]
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.validate(job["spec"], schema)

    job["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"][0]["resource"] = {}
    with pytest.raises(jsonschema.ValidationError, match="'resource' was unexpected"):
        jsonschema.validate(job["spec"], schema)


def test_the_dask_job_runs_a_command_of_this_version(job):
    (container,) = job["spec"]["job"]["spec"]["containers"]
    assert container["image"] == f"tvideo:{tvideo.__version__}"
    assert container["args"][:2] == ["tvideo", "restore"]
    given = restore.make_context("restore", container["args"][2:]).params
    assert given["scheduler"] == "$(DASK_SCHEDULER_ADDRESS)"


def test_compose_publishes_only_on_loopback():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert [port.partition(":")[0] for port in ports] == ["127.0.0.1"]
    assert {service["image"] for service in services} == {f"tvideo:{tvideo.__version__}"}


def test_a_refused_dask_job_is_not_restarted(job):
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"


@pytest.mark.parametrize(("flags", "warns"), [([], True), (["--interface", "ib0"], False)])
def test_slurm_says_that_loopback_reaches_no_other_node(monkeypatch, capsys, flags, warns):
    def no_cluster(**_):
        raise SystemExit

    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=no_cluster))
    monkeypatch.setattr(sys, "argv", ["slurm.py", "a.zarr", "b.zarr", *flags])
    with pytest.raises(SystemExit):
        runpy.run_path(str(DEPLOY / "slurm.py"), run_name="__main__")
    assert ("--interface" in capsys.readouterr().err) == warns

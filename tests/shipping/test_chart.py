"""The Helm chart: linted, validated, and its rendered commands run against the real broker."""

import subprocess

import kubernetes_validate
import pytest
import yaml

from service.config.load import load_config
from tests.support.data import ROOT, program
from tests.support.events import BURST, STEADY, failures
from tests.support.processes import COMMAND, free_port, wait_for

CHART = ROOT / "helm" / "forewarn"
EVERYTHING = {
    "kafka": {
        "broker": "kafka:9093",
        "tls": {"enabled": True, "caSecret": "ca", "clientSecret": "client"},
        "sasl": {"mechanism": "SCRAM-SHA-512", "user": "me", "existingSecret": "sasl"},
    },
    "auth": {"existingSecret": "tokens"},
    "secretEnv": ["tickets"],
    "extraEnv": [{"name": "NO_PROXY", "value": "10.0.0.0/8,fd00::/8"}],
    "extraEnvFrom": [{"secretRef": {"name": "registry"}}],
    "extraVolumes": [{"name": "plant-ca", "configMap": {"name": "plant-ca"}}],
    "extraVolumeMounts": [{"name": "plant-ca", "mountPath": "/plant"}],
    "serviceAccount": {"create": True, "annotations": {"eks.amazonaws.com/role-arn": "arn:role"}},
    "podLabels": {"azure.workload.identity/use": "true"},
    "podAnnotations": {"team": "reliability"},
    "image": {"pullSecrets": ["pull"]},
    "topics": {"replication": 3},
    "worker": {"autoscaling": {"enabled": True, "authenticationRef": "keda"}},
    "ingress": {"enabled": True, "host": "forewarn.example", "tlsSecret": "tls", "className": "nginx"},
    "networkPolicy": {"enabled": True},
    "monitoring": {
        "serviceMonitor": True,
        "prometheusRule": True,
        "dashboards": True,
        "labels": {"release": "p"},
    },
}
LEAST = {"kafka": {"broker": "kafka:9092"}, "auth": {"disabled": True}}


def helm(values, *arguments):
    return subprocess.run(
        [program("helm"), *arguments, CHART, "-f", "-"],
        input=yaml.dump(values),
        capture_output=True,
        text=True,
    )


def rendered(values):
    ran = helm(values, "template", "plant")
    assert ran.returncode == 0, ran.stderr
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(ran.stdout) if item}


@pytest.mark.parametrize("values", [LEAST, EVERYTHING], ids=["least", "everything"])
def test_it_lints_and_its_manifests_are_valid(values):
    assert helm(values, "lint", "--strict").returncode == 0
    for item in rendered(values).values():
        if item["apiVersion"].partition("/")[0] not in ("keda.sh", "monitoring.coreos.com"):
            kubernetes_validate.validate(item, kubernetes_validate.utils.latest_version(), strict=True)


def test_every_pod_gets_the_extras_and_the_kafka_settings_load(monkeypatch):
    sasl = {"mechanism": "OAUTHBEARER", "oauthScope": "kafka"}
    kafka = {"broker": "k:9093", "compression": "gzip", "maxRequestBytes": 1046528, "sasl": sasl}
    items = rendered(EVERYTHING | {"kafka": kafka})
    pods = [item["spec"]["template"] for (kind, _), item in items.items() if kind in ("Job", "Deployment")]
    assert (len(pods), ("ServiceAccount", "plant-forewarn") in items) == (3, True)
    for pod in pods:
        (container,), spec = pod["spec"]["containers"], pod["spec"]
        last = [container["env"], container["envFrom"], spec["volumes"], container["volumeMounts"]]
        assert [each[-1:] for each in last] == [value for key, value in EVERYTHING.items() if "extra" in key]
        assert (spec["serviceAccountName"], pod["metadata"]["annotations"]["team"]) == (
            "plant-forewarn",
            "reliability",
        )
        assert EVERYTHING["podLabels"].items() <= pod["metadata"]["labels"].items()
        with monkeypatch.context() as patch:
            for item in container["env"]:
                patch.setenv(item["name"], item.get("value", ""))
            found = load_config().service
        assert (found.kafka_compression, found.kafka_max_request_bytes, found.sasl_oauth_scope) == (
            "gzip",
            1046528,
            "kafka",
        )


def test_rules_and_dashboards_have_one_source():
    items = rendered(EVERYTHING)
    assert items["PrometheusRule", "plant-forewarn"]["spec"] == yaml.safe_load(
        (CHART / "files/rules.yaml").read_text()
    )
    assert (
        items["ConfigMap", "plant-forewarn-dashboards"]["data"]["plant.json"]
        == (CHART / "files/dashboards/plant.json").read_text()
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [({"kafka": LEAST["kafka"]}, "auth.existingSecret"), (LEAST | {"workers": {}}, "workers")],
)
def test_unsafe_or_misspelt_values_are_refused(values, message):
    assert message in helm(values, "template", "plant").stderr


@pytest.mark.slow
def test_the_rendered_commands_run_and_answer_the_rendered_probes(broker, processes):
    secrets = {role: f"{role}-0123456789abcdef" for role in ("send", "read", "operate")}
    values = {
        "kafka": {"broker": broker.address, "prefix": "chart"},
        "auth": {"existingSecret": "tokens"},
        "topics": {"partitions": 2},
    }
    items = rendered(values | {"config": "[[assets]]\nwarning_every = 77"})
    (processes.folder / "forewarn.toml").write_text(
        items["ConfigMap", "plant-forewarn"]["data"]["forewarn.toml"]
    )

    def start(kind, name):
        """As rendered, but for the mounts, and a free port on loopback."""
        container, port = items[kind, name]["spec"]["template"]["spec"]["containers"][0], free_port()
        local = {
            "8080": port,
            "0.0.0.0": "127.0.0.1",
            "/data": processes.folder / "data",
            "/config/forewarn.toml": processes.folder / "forewarn.toml",
        }
        env = {
            item["name"]: item.get("value") or secrets[item["valueFrom"]["secretKeyRef"]["key"]]
            for item in container["env"]
            if not item.get("valueFrom", {}).get("secretKeyRef", {}).get("optional")
        }
        process = processes.run(
            [*COMMAND, *(local.get(a, a) for a in container["args"])],
            port,
            {k: str(local.get(v, v)) for k, v in env.items()},
        )
        for probe in ("startupProbe", "livenessProbe", "readinessProbe") if kind == "Deployment" else ():
            process.ready(container[probe]["httpGet"]["path"])
        return process

    assert start("Job", "plant-forewarn-topics").child.wait(60) == 0
    worker, serve = start("Deployment", "plant-forewarn-worker"), start("Deployment", "plant-forewarn")
    serve.post("/v1/events", json=failures(STEADY + BURST), auth=("", secrets["send"])).raise_for_status()
    alarms = wait_for(
        lambda: serve.request("GET", "/v1/alarms", auth=("", secrets["read"])).json()["alarms"], "the alarm"
    )
    assert alarms[0]["evidence"]["budget"] == {"failures": 77}
    assert (worker.get("/metrics").status_code, worker.terminate(), serve.terminate()) == (401, 0, 0)

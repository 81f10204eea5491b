"""Renders the chart, and runs its containers' commands on this machine as a kubelet would set them up."""

import base64
import re
import subprocess
import sys
from pathlib import Path

import yaml

from tests.tools import ROOT, tool

CHART = ROOT / "helm"


def run(program, *arguments, **options):
    result = subprocess.run([tool(program), *map(str, arguments)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Release:
    def __init__(self, *flags):
        self.text = run("helm", "template", "site1", CHART, "--namespace", "ricxapp", *flags)
        self.objects = {
            (each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(self.text) if each
        }

    def pod(self, kind, name):
        spec = self.objects[kind, name]["spec"]
        return (spec["jobTemplate"]["spec"] if kind == "CronJob" else spec)["template"]["spec"]

    def process(self, pod, root, hosts=()):
        """The container's command and variables, with its volumes under `root` and `hosts` on loopback."""
        (container,), variables = pod["containers"], {}
        volumes = {volume["name"]: volume for volume in pod.get("volumes", [])}
        for mount in container.get("volumeMounts", []):
            folder, volume = Path(f"{root}{mount['mountPath']}"), volumes[mount["name"]]
            folder.mkdir(parents=True, exist_ok=True)
            if source := volume.get("configMap") or volume.get("secret"):
                kind = "ConfigMap" if "configMap" in volume else "Secret"
                for name, content in self.data(kind, source.get("name") or source["secretName"]).items():
                    (folder / name).write_text(content)

        def local(text):
            text = re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], text)
            for host, address in dict(hosts).items():
                text = text.replace(host, address)
            mounted = any(
                f"{text}/".startswith(mount["mountPath"] + "/") for mount in container.get("volumeMounts", [])
            )
            return f"{root}{text}" if mounted else text

        for source in container.get("envFrom", []):
            variables |= self.data("ConfigMap", source["configMapRef"]["name"])
        for each in container.get("env", []):
            secret = each.get("valueFrom", {}).get("secretKeyRef")
            variables[each["name"]] = (
                self.data("Secret", secret["name"])[secret["key"]] if secret else local(each["value"])
            )
        command = [str(Path(sys.executable).with_name(word)) for word in container.get("command", [])]
        return [*command, *map(local, container["args"])], variables

    def data(self, kind, name):
        data = self.objects[kind, name]["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()} if kind == "Secret" else data

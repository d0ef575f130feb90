"""network.yaml: the sites, their certificates and addresses, and the links between them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import yaml
from cryptography import x509

from dpoem.errors import InputError
from dpoem.sites.keys import Key, fingerprint, read_certificate, read_key, read_text

MOST_SITES = 200  # each draws a mask for every other, for every number in a sum


@dataclass(frozen=True)
class Site:
    certificate: x509.Certificate
    usual_key: Path
    address: str | None  # what the neighbours dial
    listen: str | None  # what the site binds


@dataclass(frozen=True)
class Roster:
    """The network as one site sees it. The sites are in the order of their names."""

    sites: dict[str, Site]
    graph: nx.Graph
    site: str
    key: Key
    key_path: Path

    @property
    def neighbours(self) -> list[str]:
        return list(self.graph[self.site])

    def terms(self) -> dict[str, str]:
        """What all sites' files have to agree on. An address may differ with the viewpoint."""
        sites = {f"site {name}": "listed" for name in self.sites}
        certificates = {
            f"the certificate of {name}": fingerprint(site.certificate)
            for name, site in self.sites.items()
        }
        links = {f"the link between {a} and {b}": "listed" for a, b in self.graph.edges}
        return sites | certificates | links


class _TextLoader(yaml.BaseLoader):
    """Reads every value as text, so that `no` and `1` are names, and refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        keys = [key.value for key, _ in node.value]
        if len(mapping) < len(keys):
            raise InputError(f"{max(keys, key=keys.count)!r} is listed twice.")
        return mapping


def read_roster(path: Path, site: str, key: Path | None = None) -> Roster:
    text = read_text(path)
    try:
        content = _fields(yaml.load(text, _TextLoader), "the file", "sites", "links")
        if not isinstance(listed := content.get("sites"), dict) or len(listed) < 2:
            raise InputError("`sites` needs two or more of `NAME: {certificate: NAME.crt}`.")
        if len(listed) > MOST_SITES:
            raise InputError(f"a network has at most {MOST_SITES} sites, not {len(listed):,}.")
        sites = {name: _site(name, listed[name], path.parent) for name in sorted(listed)}
        owners: dict[x509.Certificate, str] = {}
        for name, entry in sites.items():
            if (owner := owners.setdefault(entry.certificate, name)) != name:
                raise InputError(f"{owner} and {name} have the same certificate.")
        graph = _graph(sites, content.get("links"))
        _check_listed(site, sites)
    except (InputError, yaml.YAMLError) as error:
        raise InputError(f"In {path}: {error}") from None
    key = key or sites[site].usual_key
    return Roster(sites, graph, site, read_key(key, site, sites[site].certificate), key)


def _fields(entry: Any, what: str, *known: str) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"{what} needs keys with values ({', '.join(known)}).")
    if unknown := [key for key in entry if key not in known]:
        raise InputError(f"{what} has the key {unknown[0]!r}, but takes {', '.join(known)}.")
    return {key: value for key, value in entry.items() if value not in ("", "~", "null")}


def _site(name: str, entry: Any, folder: Path) -> Site:
    fields = _fields(entry, f"site {name}", "certificate", "address", "listen")
    if not isinstance(file := fields.get("certificate"), str):
        raise InputError(f"site {name} needs `certificate: {name}.crt`.")
    for key in fields.keys() - {"certificate"}:
        found = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):([0-9]{1,5})", str(fields[key]))
        if not found or not 0 < int(found[2]) < 65536:
            raise InputError(f'`{key}` of {name} must be "HOST:PORT", not {fields[key]!r}.')
    if "listen" in fields and "address" not in fields:
        raise InputError(f"site {name} has `listen`, but no `address` for the others to dial.")
    path = folder / Path(file.replace("\\", "/")).expanduser()
    address = fields.get("address")
    listen = fields.get("listen", address)
    return Site(read_certificate(path), path.with_suffix(".key"), address, listen)


def _graph(sites: dict[str, Site], links: Any) -> nx.Graph:
    if not isinstance(links, list):
        raise InputError("`links` needs pairs of sites, as in [[north, south], [north, east]].")
    for link in links:
        if not isinstance(link, list) or len(link) != 2 or link[0] == link[1]:
            raise InputError(f"a link is a pair of two sites, as in [north, south], not {link!r}.")
        for name in link:
            _check_listed(name, sites)
        if not any(sites[name].address for name in link):
            raise InputError(f"neither {link[0]} nor {link[1]} has an address, so none can dial.")
    graph = nx.empty_graph(sites)
    graph.add_edges_from(sorted(map(sorted, links)))
    if not nx.is_connected(graph):
        apart = sorted(min(nx.connected_components(graph), key=len))
        raise InputError(f"the network is not connected: link {', '.join(apart)} to the rest.")
    return nx.freeze(graph)


def _check_listed(name: Any, sites: dict[str, Site]) -> None:
    if not isinstance(name, str) or name not in sites:
        raise InputError(f"there is no site {name!r}, only {', '.join(sites)}.")

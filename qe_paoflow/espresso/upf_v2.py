"""UPF version 2, which is nearly XML. Numbered tags are taken in the file's order, since some files misnumber them."""

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header, Markup
from qe_paoflow.files.text import parse_logical, parse_number, parse_numbers
from qe_paoflow.support.arrays import Real


class UpfV2:
    """The reading of a UPF file of version 2."""

    def __init__(self, markup: Markup) -> None:
        self.markup = markup
        attributes = markup.find("PP_HEADER").attributes
        paw = parse_logical(attributes.get("is_paw", "F"))
        self.header = Header(
            element=attributes["element"],
            valence=parse_number(attributes["z_valence"]),
            mesh=int(markup.find("PP_MESH").attributes.get("mesh") or attributes["mesh_size"]),
            orbitals=int(attributes["number_of_wfc"]),
            projectors=int(attributes["number_of_proj"]),
            augmented=paw or parse_logical(attributes["is_ultrasoft"]),
            paw=paw,
            relativistic=parse_logical(attributes.get("has_so", "F")),
        )

    def read_orbitals(self) -> list[Function]:
        """Return the orbitals of the tags PP_CHI."""
        j_values = self._read_j_values("PP_RELWFC", "jchi", self.header.orbitals)
        orbitals = []
        for tag, j in zip(self.markup.find_all("PP_CHI"), j_values, strict=False):
            attributes = tag.attributes
            values = parse_numbers(tag.content, self.header.mesh)
            orbitals.append(
                Function(
                    attributes.get("label", ""), int(attributes["l"]), j, values, parse_number(attributes["occupation"])
                )
            )
        return orbitals

    def read_projectors(self) -> list[Function]:
        """Return the projectors of the tags PP_BETA. Those of a PAW file reach at least to the end of its sphere."""
        mesh = self.header.mesh
        sphere_points = 0
        if self.header.paw:
            sphere_points = int(self.markup.find("PP_AUGMENTATION").attributes.get("cutoff_r_index", "0"))
        j_values = self._read_j_values("PP_RELBETA", "jjj", self.header.projectors)
        projectors = []
        for tag, j in zip(self.markup.find_all("PP_BETA"), j_values, strict=False):
            attributes = tag.attributes
            reach = int(attributes.get("cutoff_radius_index") or 0) or mesh
            values = parse_numbers(tag.content)[:mesh]
            if len(values) < min(reach, mesh):
                raise ValueError(f"<{tag.name}> is too short")
            values = np.concatenate([values, np.zeros(mesh - len(values))])
            projectors.append(
                Function("", int(attributes["angular_momentum"]), j, values, reach=max(reach, sphere_points))
            )
        return projectors

    def read_strengths(self) -> Real:
        """Return D_ij as [projector, projector], in Ry."""
        count = self.header.projectors
        return parse_numbers(self.markup.find("PP_DIJ").content, count**2).reshape(count, count)

    def read_charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        """Return the L = 0 augmentation functions of these pairs of projectors.

        A file has either a function for each L (q_with_l), or one for all L with a polynomial for each near the atom.
        """
        attributes = self.markup.find("PP_AUGMENTATION").attributes
        count = self.header.projectors
        by_l = parse_logical(attributes["q_with_l"])
        polynomial_terms = 0 if by_l else int(attributes.get("nqf", "0"))
        polynomials = np.zeros((count, count, 0))
        inner_radius = 0.0
        if polynomial_terms:
            polynomials = parse_numbers(self.markup.find("PP_QFCOEF").content).reshape(count, count, -1)[
                :, :, :polynomial_terms
            ]
            inner_radius = parse_number(self.markup.find("PP_RINNER").content)
        tags = {tag.name: tag for tag in self.markup.tags}
        charges = []
        for i, j in pairs:
            tag = tags[f"PP_QIJL.{i + 1}.{j + 1}.0" if by_l else f"PP_QIJ.{i + 1}.{j + 1}"]
            is_zero = parse_logical(tag.attributes.get("is_null", "F"))
            values = np.zeros(self.header.mesh) if is_zero else parse_numbers(tag.content, self.header.mesh)
            charges.append(Charge(values, inner_radius, polynomials[j, i]))
        return charges

    def _read_j_values(self, tag_name: str, attribute: str, count: int) -> list[float | None]:
        """Return j of each of `count` functions, from tags of their own. A scalar-relativistic file has None."""
        if not self.header.relativistic:
            return [None] * count
        return [parse_number(tag.attributes[attribute]) for tag in self.markup.find_all(tag_name)]

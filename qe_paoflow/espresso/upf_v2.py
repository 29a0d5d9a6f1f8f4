"""UPF version 2: nearly XML. Numbered tags are taken in the order of the file, since some files misnumber them."""

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header, Markup
from qe_paoflow.files.text import logical, number, numbers
from qe_paoflow.support.arrays import Real


class UpfV2:
    def __init__(self, markup: Markup) -> None:
        self.markup = markup
        given = markup.one("PP_HEADER").attributes
        paw = logical(given.get("is_paw", "F"))
        self.header = Header(
            element=given["element"],
            valence=number(given["z_valence"]),
            mesh=int(markup.one("PP_MESH").attributes.get("mesh") or given["mesh_size"]),
            orbitals=int(given["number_of_wfc"]),
            projectors=int(given["number_of_proj"]),
            augmented=paw or logical(given["is_ultrasoft"]),
            paw=paw,
            relativistic=logical(given.get("has_so", "F")),
        )

    def js(self, name: str, attribute: str, count: int) -> list[float | None]:
        if not self.header.relativistic:
            return [None] * count
        return [number(tag.attributes[attribute]) for tag in self.markup.every(name)]

    def orbitals(self) -> list[Function]:
        functions = []
        for tag, j in zip(
            self.markup.every("PP_CHI"), self.js("PP_RELWFC", "jchi", self.header.orbitals), strict=False
        ):
            given, values = tag.attributes, numbers(tag.content, self.header.mesh)
            functions.append(Function(given.get("label", ""), int(given["l"]), j, values, number(given["occupation"])))
        return functions

    def projectors(self) -> list[Function]:
        sphere = 0
        if self.header.paw:
            sphere = int(self.markup.one("PP_AUGMENTATION").attributes.get("cutoff_r_index", "0"))
        functions = []
        js = self.js("PP_RELBETA", "jjj", self.header.projectors)
        for tag, j in zip(self.markup.every("PP_BETA"), js, strict=False):
            given, values = tag.attributes, numbers(tag.content)[: self.header.mesh]
            reach = int(given.get("cutoff_radius_index") or 0) or self.header.mesh
            if len(values) < min(reach, self.header.mesh):
                raise ValueError(f"<{tag.name}> is too short")
            values = np.concatenate([values, np.zeros(self.header.mesh - len(values))])
            functions.append(Function("", int(given["angular_momentum"]), j, values, 0, max(reach, sphere)))
        return functions

    def strengths(self) -> Real:
        count = self.header.projectors
        return numbers(self.markup.one("PP_DIJ").content, count**2).reshape(count, count)

    def charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        given, count = self.markup.one("PP_AUGMENTATION").attributes, self.header.projectors
        by_l = logical(given["q_with_l"])
        terms = 0 if by_l else int(given.get("nqf", "0"))
        polynomials, inner = np.zeros((count, count, 0)), 0.0
        if terms:
            polynomials = numbers(self.markup.one("PP_QFCOEF").content).reshape(count, count, -1)[:, :, :terms]
            inner = number(self.markup.one("PP_RINNER").content)
        tags = {tag.name: tag for tag in self.markup.tags}
        charges = []
        for i, j in pairs:
            tag = tags[f"PP_QIJL.{i + 1}.{j + 1}.0" if by_l else f"PP_QIJ.{i + 1}.{j + 1}"]
            null = logical(tag.attributes.get("is_null", "F"))
            values = np.zeros(self.header.mesh) if null else numbers(tag.content, self.header.mesh)
            charges.append(Charge(values, inner, polynomials[j, i]))
        return charges

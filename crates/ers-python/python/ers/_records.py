"""A node's answers. Later releases may add fields."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from typing import Any, NoReturn, TypeAlias

Json: TypeAlias = dict[str, Any]


class Verdict(str, Enum):
    """`valid` and `invalid` are final, and `undecided` is not. Only `valid` is true."""

    VALID = "valid"
    INVALID = "invalid"
    UNDECIDED = "undecided"

    def __bool__(self) -> bool:
        return self is Verdict.VALID

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, kw_only=True)
class DocumentInfo:
    """One document under a signature."""

    name: str
    """Another party's text: escape it before showing it, and never use it as a path."""
    length: int


@dataclass(frozen=True, kw_only=True)
class SignatureInfo:
    """What a signature says. Only a `valid` verdict vouches for it."""

    slot: str
    """The name by which the ledger knows the signature."""
    network: str
    signer: str
    presenter: str
    time: datetime
    """When it was signed, by the signer's clock."""
    expires: datetime
    """Until when it can be presented."""
    comment: str
    """Another party's text: escape it before showing it."""
    documents: tuple[DocumentInfo, ...]
    signature_bits: int
    delivery_tag_bits: int


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """How many of the signed documents a `valid` verdict has checked."""

    checked: int
    signed: int
    complete: bool


@dataclass(frozen=True, kw_only=True)
class Differences:
    """The names by which the given documents depart from the signed ones. Escape them for show."""

    differing: tuple[str, ...]
    missing: tuple[str, ...]
    extra: tuple[str, ...]
    contents_compared: bool
    """False if the node knows only names and lengths, as before the verdict. More may differ."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A verdict with its grounds. It is true only if the verdict is `valid`."""

    verdict: Verdict
    reason: str | None
    """Why it is not `valid`, as the HTTP API names it, such as `mismatch`."""
    detail: str | None
    """The same in words."""
    awaited: tuple[str, ...]
    """The members for which an `undecided` signature waits."""
    info: SignatureInfo | None
    coverage: Coverage | None
    differences: Differences | None
    witnessed_by: tuple[str, ...]
    """The members that vouched for it. It is empty for the node's own verdicts."""
    signer_waived: bool
    """Whether those had to do without the signer's word."""
    warning: str | None
    """Set under the forgeable `paper` policy."""

    def __bool__(self) -> bool:
        return bool(self.verdict)


@dataclass(frozen=True, kw_only=True)
class Signed:
    """A new signature. It is neither true nor false: test its `outcome`."""

    signature: str
    """The text of the signature file."""
    info: SignatureInfo
    outcome: Outcome | None
    """The verdict, if the documents were sent."""
    warning: str | None

    def __bool__(self) -> NoReturn:
        raise TypeError("a signature is not a verdict; test its `outcome`, or verify it")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A signature in a node's ledger. It is true only if the verdict is `valid`."""

    sequence: int
    """Its place in the ledger. A signer's entry moves to the end when its verdict comes."""
    recorded: datetime
    verdict: Verdict
    info: SignatureInfo
    signature: str
    archived: bool
    """Whether the node keeps the documents."""
    witnessed_by: tuple[str, ...]
    signer_waived: bool
    warning: str | None

    def __bool__(self) -> bool:
        return bool(self.verdict)


def read_signed(answer: Json) -> Signed:
    return Signed(
        signature=answer["signature"],
        info=_read_info(answer["info"]),
        outcome=read_outcome(answer["outcome"]) if answer["outcome"] else None,
        warning=answer["warning"],
    )


def read_outcome(answer: Json) -> Outcome:
    differences = answer.get("differences")
    return Outcome(
        verdict=Verdict(answer["verdict"]),
        reason=answer["reason"],
        detail=answer["detail"],
        awaited=tuple(answer["awaited"]),
        info=_read_info(answer["info"]) if answer["info"] else None,
        coverage=Coverage(**answer["coverage"]) if answer["coverage"] else None,
        differences=_read_differences(differences) if differences else None,
        witnessed_by=tuple(answer["witnessed_by"]),
        signer_waived=answer["signer_waived"],
        warning=answer["warning"],
    )


def read_entry(answer: Json) -> Entry:
    return Entry(
        sequence=answer["sequence"],
        recorded=_read_time(answer["recorded"]),
        verdict=Verdict(answer["verdict"]),
        info=_read_info(answer["info"]),
        signature=answer["signature"],
        archived=answer["archived"],
        witnessed_by=tuple(answer["witnessed_by"]),
        signer_waived=answer["signer_waived"],
        warning=answer["warning"],
    )


def _read_differences(lists: Json) -> Differences:
    return Differences(
        differing=tuple(lists["differing"]),
        missing=tuple(lists["missing"]),
        extra=tuple(lists["extra"]),
        contents_compared=lists["contents_compared"],
    )


def _read_info(info: Json) -> SignatureInfo:
    return SignatureInfo(
        slot=info["slot"],
        network=info["network"],
        signer=info["signer"],
        presenter=info["presenter"],
        time=_read_time(info["time"]),
        expires=_read_time(info["expires"]),
        comment=info["comment"],
        documents=tuple(DocumentInfo(**document) for document in info["documents"]),
        signature_bits=info["signature_bits"],
        delivery_tag_bits=info["delivery_tag_bits"],
    )


def _read_time(text: str) -> datetime:
    # Python 3.10 does not read the Z.
    return datetime.fromisoformat(text.replace("Z", "+00:00"))

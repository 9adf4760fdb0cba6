"""What the spelling of a formula's variable says: its column, its coding, its likely role."""

from __future__ import annotations

import ast
import re
import unicodedata

# English, Portuguese, Spanish, French, German, Italian, Dutch and Polish, without accents.
_BLOCK_WORDS = re.compile(
    r"i?block|blk|bloc|bloco|bloque|blok|blocco|subblock|superblock"
    r"|rep|repl|replicate|replication|repetition|repeticao|repeticion|wiederholung|wdh"
    r"|powtorzenie|row|col|column|linha|coluna|fila|columna|ligne|colonne|zeile|spalte"
    r"|wiersz|kolumna|period|periodo|square|pen|litter|batch|subject|animal|cow|bench|tray"
    r"|plot|wholeplot|mainplot|parcela"
)
_EXPERIMENT_WORDS = re.compile(
    r"env|environment|ambiente|loc|location|local|localidad|site|farm|field|trial|ensaio"
    r"|exp|expt|experiment|experimento|year|ano|season"
)
_TREATMENT_WORDS = re.compile(
    r"trt|trat|treat|treatment|tratamento|tratamiento|traitement|variety|variedade|variedad"
    r"|cultivar|gen|geno|genotype|entry|hybrid|clone|mutant"
)
_FILLERS = re.compile(r"id|no|nr|num|number|code|incomplete|inc|sub|whole|main|f")


def _parse(code: str) -> ast.expr | None:
    # formulaic quotes names in backticks; Q() is the same thing in Python's syntax.
    code = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code)
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None


def _calls(node: ast.AST | None, function: str) -> bool:
    return (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Name)
        and node.func.id == function
        and bool(node.args)
    )


def _plain_name(node: ast.AST | None) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _calls(node, "Q") and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return None


def _unwrapped(code: str) -> ast.expr | None:
    node = _parse(code)
    while isinstance(node, ast.Call) and _calls(node, "C"):
        node = node.args[0]
    return node


def canonical(code: str) -> str:
    """The same text for spellings that differ only in spaces or quotes."""
    node = _parse(code)
    return code if node is None else ast.unparse(node)


def column_of(code: str) -> str | None:
    """The column that `code` takes as it is, or None if it computes something."""
    node = _unwrapped(code)
    return code if node is None else _plain_name(node)


def variables_in(code: str) -> tuple[str, ...]:
    """The names whose values `code` reads, leaving out functions and a factor's coding."""
    node = _unwrapped(code)
    if node is None:
        return (code,)
    called = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
    names = (_plain_name(part) for part in ast.walk(node) if id(part) not in called)
    return tuple(dict.fromkeys(n for n in names if n is not None and n not in ("np", "numpy")))


def is_wrapped_in_c(code: str) -> bool:
    return _calls(_parse(code), "C")


def names_a_coding(code: str) -> bool:
    node = _parse(code)
    if not (isinstance(node, ast.Call) and _calls(node, "C")):
        return False
    return len(node.args) > 1 or any(k.arg in ("contrast", "contrasts") for k in node.keywords)


def _consists_of(name: str, *vocabularies: re.Pattern[str]) -> bool:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
    words = [word for word in words if not _FILLERS.fullmatch(word)]
    return bool(words) and all(
        any(v.fullmatch(word) or v.fullmatch(word.removesuffix("s")) for v in vocabularies)
        for word in words
    )


def is_blocking_name(name: str) -> bool:
    """True for "Block", "rep_id" or "site"; false for "row_spacing" or "colour"."""
    return _consists_of(name, _BLOCK_WORDS, _EXPERIMENT_WORDS)


def is_treatment_name(name: str) -> bool:
    return _consists_of(name, _TREATMENT_WORDS)


def is_experiment_name(name: str) -> bool:
    return _consists_of(name, _EXPERIMENT_WORDS)

"""What the spelling of a formula's variable says: its column, its coding, its likely role."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Sequence

import patsy.builtins

STRING_LITERAL = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
_FUNCTIONS = {*patsy.builtins.__all__, "np", "log", "log10", "sqrt"}

# Without accents or a final s. Only the words for a block go beyond western Europe's languages.
_BLOCK_WORDS = re.compile(
    r"i?block|blk|bloc|bloco|bloque|blok|blocco|blocchi|blocke|subblock|superblock"
    r"|rep|repl|replicate|replication|repetition|repeticao|repeticoe|repeticion|repeticione"
    r"|wiederholung|wdh|herhaling|ripetizione|replica|powtorzenie|blokk|lohko|upprepning|gentagelse"
    r"|opakovani|ismetle|repetitie|tekerrur|ulangan|επαναληψη|блок|повторность|повторение"
    r"|(区组|區組|重复|重複|ブロック|反復)(号|编号|番号)?|블록|반복"
)
_UNIT_WORDS = re.compile(
    r"plot|wholeplot|mainplot|parcela|parcelle|parzelle|pen|litter|subject|animal|cow|bench|tray"
)
# These often block a trial, but can be treatments too.
_LAYOUT_WORDS = re.compile(
    r"row|col|column|linha|coluna|fila|columna|ligne|colonne|zeile|spalte"
    r"|wiersz|kolumna|period|periodo|square|batch"
)
_MORE_UNIT_WORDS = re.compile(r"pot|vaso|maceta|topf|tank|cage|plant|planta|tree|unit|ind")
_SAMPLE_WORDS = re.compile(
    r"sample|subsample|plant|planta|leaf|quadrat|amostra|muestra|echantillon|probe|campione"
)
_TIME_WORDS = re.compile(r"year|ano|season")
_APPLIED_WORDS = re.compile(
    r"dose|dosi|rate|nitro|nitrogen|fert|fertilizer|fertiliser|water|irrigation|irrigacao"
    r"|riego|diet|dieta|sex|sexo|tillage|density|spacing|temperature|source|fonte"
)
_EXPERIMENT_WORDS = re.compile(
    r"env|environment|ambiente|loc|location|local|localidad|site|farm|field|trial|ensaio"
    r"|exp|expt|experiment|experimento|year|ano|season"
)
# These raise a doubt, and never choose an error.
_MORE_PLACE_WORDS = re.compile(
    r"ort|standort|umwelt|lieu|localite|localita|localidade|sitio|sito|locatie|lokalizacja"
    r"|miejscowosc|place|station|county|region|district|village"
)
_TREATMENT_WORDS = re.compile(
    r"trt|trat|treat|treatment|tratamento|tratamiento|traitement|variety|variedade|variedad"
    r"|cultivar|gen|geno|genotype|entry|hybrid|clone|mutant"
)
_FILLERS = re.compile(r"id|no|nr|num|number|code|incomplete|inc|sub|whole|main|f|номер")


def parse(code: str) -> ast.expr | None:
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


def plain_name(node: ast.AST | None) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _calls(node, "Q") and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return None


def _unwrapped(code: str) -> ast.expr | None:
    node = parse(code)
    while isinstance(node, ast.Call) and _calls(node, "C"):
        node = node.args[0]
    return node


def canonical(code: str) -> str:
    """The same text for spellings that differ only in spaces or quotes."""
    node = parse(code)
    return code if node is None else ast.unparse(node)


def column_of(code: str) -> str | None:
    """The column that `code` takes as it is, or None if it computes something."""
    node = _unwrapped(code)
    return code if node is None else plain_name(node)


def variables_in(code: str) -> tuple[str, ...]:
    """The names whose values `code` reads, leaving out functions and a factor's coding."""
    node = _unwrapped(code)
    if node is None:
        return (code,)
    called = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
    names = (plain_name(part) for part in ast.walk(node) if id(part) not in called)
    return tuple(dict.fromkeys(n for n in names if n is not None and n not in ("np", "numpy")))


def is_python_name(name: str) -> bool:
    """Python reads µ or º in a name as another letter."""
    is_stable = unicodedata.normalize("NFKC", name) == name
    return name.isidentifier() and not keyword.iskeyword(name) and is_stable


def quote_columns(formula: str, columns: Sequence[str]) -> str:
    """Wrap the names that are not Python names, such as yield or Grain yield, in Q()."""

    def needs_quotes(name: str) -> bool:
        if name.isidentifier():
            return not is_python_name(name)
        # A heading such as "N*K", beside columns N and K, must not capture the interaction.
        words = set(re.findall(r"[^\W\d]\w*", name))
        is_expression = bool(re.search(r"[~+*:/(-]", name)) and words <= {*columns, *_FUNCTIONS}
        return name not in ("0", "1") and not is_expression

    odd = sorted(filter(needs_quotes, columns), key=len, reverse=True)
    names = "|".join(map(re.escape, odd)) or "(?!)"
    pattern = rf"(?<![\w.'\"])({names})(?![\w.])|`([^`]*)`|{STRING_LITERAL}"

    def quote(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if name is None:
            return match[0]
        # A column headed 2024 is meant only where it stands for a whole side of the formula.
        if match[1] and not re.search(r"[^\W\d]", name) and formula.split("~")[0].strip() != name:
            return match[0]
        return f"Q({name!r})"

    return re.sub(pattern, quote, formula)


def unwrapped_code(code: str) -> str:
    """`code` without its C()."""
    node = _unwrapped(code)
    return code if node is None else ast.unparse(node)


def power_doubt(code: str) -> str:
    """R's x^2 runs in Python too, on whole numbers, and means something else."""
    tree = parse(code)
    for node in ast.walk(tree) if tree else ():
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if is_caret and re.search(r"\^\s*\(?-?\d", code):
            meant = code.replace("^", "**")
            meant = meant if isinstance(tree, ast.Call) else f"I({meant})"
            return f"In {code}, ^ is Python's exclusive or, not a power. Write {meant}."
    return ""


def is_one_variable(code: str) -> bool:
    return isinstance(parse(code), ast.Name | ast.Call)


def is_wrapped_in_c(code: str) -> bool:
    return _calls(parse(code), "C")


def names_a_coding(code: str) -> bool:
    node = parse(code)
    if not (isinstance(node, ast.Call) and _calls(node, "C")):
        return False
    return len(node.args) > 1 or any(k.arg in ("contrast", "contrasts") for k in node.keywords)


def _words(name: str) -> list[str]:
    """In lower case and without accents or fillers; a final s is dropped."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", bare))
    words = re.findall(r"[^\W\d_]+", spaced.lower())
    return [word.removesuffix("s") for word in words if not _FILLERS.fullmatch(word)]


def _consists_of(name: str, *vocabularies: re.Pattern[str]) -> bool:
    words = _words(name)
    return bool(words) and all(any(v.fullmatch(word) for v in vocabularies) for word in words)


def is_blocking_name(name: str) -> bool:
    """True for "Block", "rep_id" or "site"; false for "row_spacing" or "colour"."""
    return _consists_of(name, _BLOCK_WORDS, _UNIT_WORDS, _LAYOUT_WORDS, _EXPERIMENT_WORDS)


def is_block_name(name: str) -> bool:
    """The names that cannot mean a treatment: "block" and "rep", but not "period"."""
    return is_blocking_name(name) and any(map(_BLOCK_WORDS.fullmatch, _words(name)))


def is_unit_name(name: str) -> bool:
    return _consists_of(name, _UNIT_WORDS, _MORE_UNIT_WORDS)


def is_sample_name(name: str) -> bool:
    return _consists_of(name, _SAMPLE_WORDS)


def is_place_name(name: str) -> bool:
    """A site, unlike a year, cannot share its blocks with another."""
    is_known = _consists_of(name, _EXPERIMENT_WORDS, _MORE_PLACE_WORDS)
    return is_known and not _consists_of(name, _TIME_WORDS)


def is_applied_name(name: str) -> bool:
    """A treatment, or the like of a dose: nothing that could be a block or a site."""
    return _consists_of(name, _TREATMENT_WORDS, _APPLIED_WORDS)


def is_treatment_name(name: str) -> bool:
    return _consists_of(name, _TREATMENT_WORDS)


def is_experiment_name(name: str) -> bool:
    return _consists_of(name, _EXPERIMENT_WORDS)

"""What goes to stderr: one line a message, with Python's arguments spelled as flags."""

import re
import sys

_AS_FLAGS = [
    # The readers give both spellings.
    (
        r"""\b\w+=(?:\[.*?\]|\{.*?\}|'.*?'|".*?"|\w+) \((--[\w-]+(?: (?:'.*?'|".*?"|\w+))?)\)""",
        r"\1",
    ),
    (r"""`?\b(method|unseen|direction|criterion|mechanism)=["'](\w+)["']`?""", r"--\1 \2"),
    (r"""`?\bcov_type=["']robust["']`?""", "--robust"),
    (r"""`?\bcov_type=["']small_sample["']`?""", "--small-sample"),
    (r"""`?\bcov_type=["']nonrobust["']`?""", "--control cov_type=nonrobust"),
    (r"`?\blambda_=([\d./a-z-]*\w)`?", r"--lambda \1"),
    (r"`?\blambda_\b`?", "--lambda"),
    (r"`?\b(maxruns|tol_em|tol_score|max_combinations|nodes|ignore_errors)=", r"--control \1="),
    (r"""`?\bcomponents=["']?(\d+|auto)["']?`?""", r"--components \1"),
    # Only where the words are the arguments, and not as in "2 components" or "the auxiliary x".
    (r"(^|: |\. |which )(components|auxiliary)(?= (must|has|takes|uses|names)\b)", r"\1--\2"),
    (r"(honour (?:[\w-]+, )*|it from )(auxiliary)\b", r"\1--\2"),
    (r"(honour (?:[\w-]+, )*)(components)\b", r"\1--\2"),
    (r"without cov_type, cluster and strata", "without --robust, --cluster and --strata"),
    (r"\bvar_cal=True\b", "--control var_cal=true"),
    (r"(use |: )lr_test\b", r"\1--lr-test"),
    (r"\bwhich (weights|cluster|strata|outcome)= names", r"which --\1 names"),
    (r"^Error: (unit|label)s names", r"Error: --\1 names"),
    (r"\bimpute\(proper=True\)", "--impute"),
    (r"\bas in missingness\(data, 'y'\)", "as in --outcome y"),
    (r" and save_trace=True\b", ""),
    (r"either variable and delta, as to fit\.sens.*", "the plot variable=COLUMN and delta=X,Y."),
    (r"""plot\("effects", variable="age", at=(\[.*?\])\)""", r'"effects.png variable=age at=\1"'),
    (r"\bthe result of miss_glm_model_select\b", "with `pymisaem select`"),
    (r"\bconf_int\(--method profile\)", "--profile"),
    (r"""\b(effects|sensitivity)\("(.+?)", (at=\[.*?\]|\.\.\.)\)""", r'--\1 "\2 \3"'),
    (r"\bSee fit\.notes\b", "See the warnings"),
    (r"\bauxiliary=(?=\s)", "--auxiliary"),
    (r"\boutcome_strength\b", "--outcome-strength"),
    (r"\bon_common_rows\b(\(\))?", "--common-rows"),
    (r"""\bfamily=["'](\w+)["'] or ["'](\w+)["']""", r"--family \1 or \2"),
    (r"""`?\bfamily=["'](\w+)["']`?""", r"--family \1"),
    (r"Fit it with miss_coxph, or select .*", "Leave out --family."),
    (r"Fit it with miss_\w+, and judge .*", "Use `pymisaem fit`, with --validate 200."),
    (r"Fit one with miss_coxph\.", 'Fit one with a formula such as "Surv(time, event) ~ x".'),
    (r'^Error: type="survival" is', "Error: --times is"),
    (r"times is for type=.*", "--times takes no --interval, --method or --type. Leave those out."),
    (r"rows must be a table.*", "For the curves of some rows, use `pymisaem predict --plot`."),
    (r"\btimes=\[365, 1825\]", "--times 365,1825"),
    (r"\bph_test\b", "--ph-test"),
    (
        r"Use table\(\) or contrast\(\)(.*)predict\(\)",
        r"Use --table or --contrast\1`pymisaem predict`",
    ),
    (r"\bcontrast\(\) gives", "`fit --contrast` gives"),
    (r"\buse miss_lm\b", "use --family linear"),
    (r"\buse miss_glm\b", "use --family logistic"),
    (r"\bwith NaN if it is unknown", "leave it empty (or name it with --na) if it is unknown"),
]


def say(message: str) -> None:
    """Write one line to stderr."""
    for pattern, flag in _AS_FLAGS:
        message = re.sub(pattern, flag, message)
    message = re.sub(r"row (\d+) \(index (\d+)\)", _without_default_index, message)
    print(_one_line(message), file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stand in for `warnings.showwarning`, whose file names and source lines mean nothing here."""
    say(f"Warning: {message}")


def _without_default_index(row: re.Match[str]) -> str:
    """Leave out pandas' count from 0, which nobody sees in a file."""
    return f"data row {row[1]}" if int(row[1]) == int(row[2]) + 1 else row[0]


def _one_line(message: str) -> str:
    """Join the lines; a caret under a formula becomes a position in it."""
    lines: list[str] = []
    for line in message.splitlines():
        if lines and re.fullmatch(r" *\^+", line):
            lines[-1] = f"{lines[-1][: line.index('^')]}>>>{lines[-1][line.index('^') :]}"
        else:
            lines.append(line)
    return " ".join(line.strip() for line in lines if line.strip())

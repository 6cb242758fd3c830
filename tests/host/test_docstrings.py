"""Every public name explains its arguments, and has an example that runs as it stands."""

import doctest
import inspect
import re

import pytest

import freshmote

MADE_BY_A_FUNCTION = (freshmote.Design, freshmote.Fit)  # their constructors are private


def public_objects():
    for name in freshmote.__all__:
        yield name, (thing := getattr(freshmote, name))
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if not member.startswith("_") and (
                inspect.isroutine(value) or isinstance(value, property)
            ):
                yield f"{name}.{member}", getattr(thing, member)


PUBLIC = dict(public_objects())


def sections_of(thing):
    """By NumPy's convention. Not inspect.getdoc, which would accept a parent's docstring."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def faults_of(thing):
    sections, arguments = sections_of(thing), set()
    is_exception = inspect.isclass(thing) and issubclass(thing, Exception)
    if callable(thing) and not is_exception and thing not in MADE_BY_A_FUNCTION:
        arguments = set(inspect.signature(thing).parameters) - {"self"}

    def explained(section):
        entries = re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", sections.get(section, ""), re.M)
        return {name.strip("* ") for entry in entries for name in entry.split(",")}

    faults = [
        f"{n} is undocumented"
        for n in arguments - explained("Parameters") - explained("Attributes")
    ]
    faults += [f"{name} is no argument" for name in explained("Parameters") - arguments]
    if inspect.isroutine(thing):
        needed = ["Returns", "Raises"] if arguments else ["Returns"]
        faults += [f"no {section}" for section in needed if section not in sections]
    if not any(e.want for e in doctest.DocTestParser().get_examples(sections.get("Examples", ""))):
        faults.append("no example with a result")
    return sorted(faults)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_is_complete_and_its_example_holds(name):
    assert faults_of(PUBLIC[name]) == []
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


def test_the_check_finds_what_a_docstring_lacks():
    def scale(values, factor, offset):
        """Multiplies by `factor`.

        Parameters
        ----------
        values, old : array_like
            What is scaled.
        offset : float

        Returns
        -------
        ndarray
        """

    assert faults_of(scale) == [
        "factor is undocumented",
        "no Raises",
        "no example with a result",
        "offset is undocumented",
        "old is no argument",
    ]
    assert {"run", "Result", "Result.plot", "Scenario.load", "Design.W"} <= PUBLIC.keys()

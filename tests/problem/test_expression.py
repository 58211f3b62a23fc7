import math
import pickle
import random

import numpy as np
import pytest

from globalopt.errors import InputError
from globalopt.problem.expression import _FUNCTIONS, MAX_DEPTH, MAX_LENGTH, DomainError, Expression

VALUES = {"a": 0.3, "b": 2, "cruise.cd": 0.02, "x[3]": -1.5, "L/D": 20.0, "mean(cd)": 4.0, "std(x[3])": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8 / 2", 6.75),
        ("-b^2 + 2^3^2 + b**-1", 508.5),
        ("x[ 3 ]^b", 2.25),
        ("100 * cruise.cd\n + `L/D`", 22),
        ("mean(cd) + 2 * std( `x[3]` )", 5),
        ("max(a, b, 1) \u2212 min(a, .1e1) \u00d7 cos(pi)", 2.3),
    ],
)
def test_values(text, value):
    assert pickle.loads(pickle.dumps(Expression(text))).evaluate(VALUES)[0] == pytest.approx(value)


def test_names_are_in_order_and_may_be_those_of_functions():
    assert Expression("b * pi + `pi` + exp * exp(b) + mean(c.d)").names == ("b", "pi", "exp", "mean(c.d)")


CALLS = [f"{name}(a * b)" if each.arguments == 1 else f"{name}(a, b)" for name, each in _FUNCTIONS.items()]


@pytest.mark.parametrize("text", [*CALLS, "a / b - -a * a + b^a", "(a - 1)^3 * b"])
def test_partials_match_differences(text):
    expression, at = Expression(text), {"a": 0.3, "b": 1.7}
    for name, partial in expression.evaluate(at)[1].items():
        low, high = expression.evaluate_many(at | {name: at[name] + np.array([-1e-6, 1e-6])})
        assert partial == pytest.approx((high - low) / 2e-6, abs=1e-6)


def test_partials_where_a_part_has_no_slope():
    assert Expression("sqrt(a^2 + b^2) + max(1, sqrt(a))").evaluate({"a": 0, "b": 0}) == (1, {"a": 0, "b": 0})
    assert Expression("sqrt(a)").evaluate({"a": 0}) == (0, {"a": math.inf})


@pytest.mark.parametrize("text", ["sqrt(a)", "log(a + 1)", "1 / (1 / (a + 1))", "a^0.5", "9^9^9^9 + a"])
def test_no_finite_value(text):
    with pytest.raises(DomainError, match="no finite value"):
        Expression(text).evaluate({"a": -1})
    assert np.isnan(Expression(text).evaluate_many({"a": np.array([-1.0])})).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "empty"),
        (3, "is text"),
        ("a +", "character 4: it ends"),
        ("2 a", 'character 3: it has "a" where an operator'),
        ("(a", r'or "\)"'),
        ("a <= 3", "Give limits as min"),
        ("np.sqrt(a)", 'Did you mean "sqrt"'),
        ("open('file')", "no function"),
        ("sin(a, b)", "one argument, not 2"),
        ("max(a)", "two or more"),
        ("mean(a * b)", "takes one name"),
        ("std(", "takes one name"),
        ("x[-1]", "counting from 0"),
        ("1e999", "too large"),
        ("(" * 5000 + "a" + ")" * 5000, f"more than {MAX_DEPTH} deep"),
        ("-" * 5000 + "a", "deep"),
        ("a^" * 5000 + "a", "deep"),
        ("a+" * MAX_LENGTH + "a", f"The most is {MAX_LENGTH}"),
    ],
    ids=lambda each: str(each)[:12],
)
def test_bad_text(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


def test_a_long_sum_is_not_deep():
    assert Expression("a+" * 9000 + "a").evaluate({"a": 1}) == (9001, {"a": 9001})


def test_any_text_is_refused_or_evaluates():
    rng, parsed = random.Random(0), 0
    for _ in range(3000):
        text = "".join(rng.choices([*"ab12.+-*/^(),`[] e", "max(", "log(", "mean("], k=rng.randint(1, 7)))
        try:
            expression = Expression(text)
            parsed += math.isfinite(expression.evaluate(dict.fromkeys(expression.names, 0.7))[0])
        except (InputError, DomainError):
            pass
    assert parsed > 100

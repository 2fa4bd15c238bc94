# ruff: noqa: E501
import numpy as np
import pandas as pd
import pytest

from pymc_lca.data.coding import code_new_rows, code_survey
from pymc_lca.data.scales import natural_order

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SCALES = """
Strongly disagree|Disagree|Neutral|Agree|Strongly agree|Don't know
Strongly Disagree|Disagree|Somewhat disagree|Neither agree nor disagree|Somewhat agree|Agree|Strongly Agree
Disagree strongly|Disagree a little|Neither agree nor disagree|Agree a little|Agree strongly
strongly_disagree|disagree|undecided|agree|strongly_agree
Completely disagree|Tend to disagree|Tend to agree|Completely agree
Disagree|Agree
Disagree|Neutral|Agree
Very dissatisfied|Dissatisfied|Neutral|Satisfied|Very satisfied|Not applicable
Very unsatisfied|Somewhat unsatisfied|Somewhat satisfied|Very satisfied
Extremely unlikely|Unlikely|Neither likely nor unlikely|Likely|Extremely likely
Not at all important|Slightly important|Moderately important|Very important|Extremely important
Not important|Slightly important|Important|Very important
Not at all worried|Not very worried|Somewhat worried|Very worried
Not at all|Slightly|Moderately|Very|Extremely
Not at all|A little bit|Moderately|Quite a bit|Extremely
None at all|A little|A moderate amount|A lot|A great deal
Not true|Somewhat true|Certainly true
Definitely not|Probably not|Might or might not|Probably yes|Definitely yes
Strongly oppose|Oppose|Neutral|Support|Strongly support
Very difficult|Difficult|Neutral|Easy|Very easy
Much worse|Somewhat worse|About the same|Somewhat better|Much better
Poor|Fair|Good|Very good|Excellent
Very poor|Poor|Average|Good|Very good
Terrible|Poor|Below average|Average|Above average|Excellent
Low|Medium|High
Low|High
Very low|Low|Moderate|High|Very high
None|Low|Medium|High
Low risk|Medium risk|High risk
Small|Medium|Large
None|Mild|Moderate|Severe|Very severe
No pain|Mild pain|Moderate pain|Severe pain
No problems|Slight problems|Moderate problems|Severe problems|Extreme problems
Never|Rarely|Sometimes|Often|Always
Never|Seldom|Occasionally|Frequently|Very frequently|Prefer not to say
Never|Almost never|Sometimes|Fairly often|Very often
Never|Sometimes|About half the time|Most of the time|Always
Never|Sometimes|Usually|Always|It varies
None of the time|A little of the time|Some of the time|Most of the time|All of the time
Not at all|Several days|More than half the days|Nearly every day
Never|Yearly|Monthly|Weekly|Daily
Never|Less than monthly|Monthly|Weekly|Daily or almost daily
Never|Monthly or less|2-4 times a month|2-3 times a week|4 or more times a week
Never|Less than once a month|Once a month|A few times a month|Once a week|Several times a week|Every day
Never|Rarely|Once or twice a year|Every few months|Every other week|1-2 days per week|Most days|Twice a day
Never|Once|Twice|Three or more times
No difficulty|Some difficulty|A lot of difficulty|Cannot do at all
Low|Medium-low|Medium|Medium-high|High
Never|Occasionally|Weekly|Daily
Disagree|Neutral / no opinion|Agree
Nie|Selten|Manchmal|Oft|Immer
Nunca|A veces|Casi siempre|Siempre
No|Yes|Don't know
No|Maybe|Yes
No|Yes, sometimes|Yes, often
Nein|Ja
Unchecked|Checked
Not selected|Chosen
Not selected|Selected
Not mentioned|Mentioned
Not quoted|Beans
Non-smoker|Smoker
Unemployed|Employed
Never|Former|Current
1 - Poor|2 - Fair|10 - Excellent
0 - Not at all|1|2|9|10 - Completely
1. Yes|2. No|10. Sometimes
(1) Never|(2) Once a day|(10) Weekly
Poor (1)|Fair (2)|Good (10)
1 Strongly agree|2 Agree|10 Disagree
-2 Bad|-1 Poor|0 Fine|1 Good
Grade 1|Grade 2|Grade 10
Under $10,000|$10,000 - $24,999|$25,000 - $99,999|$100,000 or more|Refused
No income|Less than £5k|£5k to £10k|£10-25k|£100k+|Over £1m
unter 500 €|500 bis unter 1.000 €|1.000 bis unter 2.500 €|2.500 € und mehr
<18|18-24|25–34|65+|100+
17 or younger|18-29|30-44|45-60|> 60
0|1-2|3-5|6-10|11-20|More than 20
None|1|2|3|10 or more
Less than 30 minutes|30-59 minutes|1-2 hours|More than 2 hours
Less than a month|1-6 months|6 months to 1 year|1-5 years|10+ years
Less than 1 hour a day|1-3 hours a day|10 hours a day or more
< 18.5|18.5-24.9|25-29.9|≥ 30
0%|1-9%|10-49%|50-99%|100%
Below -10|-10 to -5|-5 to 0|0 to 5|Above 5
(0, 5]|(5, 10]|(10, 100]
(0,5]|(5,10]|(10,100]|(100,200]|(200,1000]
""".strip().splitlines()


@pytest.mark.parametrize("scale", SCALES)
def test_common_scales_get_their_order(scale):
    levels = scale.split("|")
    assert list(natural_order(sorted(levels, key=str.casefold))) == levels
    assert list(natural_order(levels[::-1])) == levels


@pytest.mark.parametrize(
    "labels",
    [
        "Cat|Dog|Fish|None",
        "Female|Male",
        "F|M",
        "East|North|Other|South|West",
        "Medium|Medium rare|Medium Well|Rare|Well",
        "A|B|C|D|F",
        "Bachelor degree|Graduate degree|High school degree|Less than high school degree",
        "-9|1|2|10",
    ],
)
def test_labels_without_an_order_stay_as_they_are(labels):
    assert natural_order(labels.split("|")) == tuple(labels.split("|"))


TABLE = pd.DataFrame(
    {"a": ["High", "Low", "Medium"], "b": ["low", "high", None], "c": ["No", "Yes", "No"]}
)


def test_natural_order_is_shown_and_changes_no_array_or_name():
    survey = code_survey(TABLE.assign(d=pd.Categorical(TABLE.a)))
    assert survey.contrasts[:2] == ["a=High", "a=Low"]
    assert survey.answers[:, 0].tolist() == [0, 1, 2]
    assert survey.shown_levels[:2] == (("Low", "Medium", "High"), ("low", "high"))
    assert survey.shown_levels[3] == ("High", "Low", "Medium")  # as declared


def test_levels_by_item_equal_a_categorical():
    order = ["Medium", "Low", "Unused", "High"]
    survey = code_survey(TABLE, levels={"a": order})
    declared = code_survey(TABLE.assign(a=pd.Categorical(TABLE.a, order)))
    assert survey.levels == declared.levels
    assert survey.shown_levels[0] == tuple(order)
    np.testing.assert_array_equal(survey.answers, declared.answers)
    assert code_new_rows(survey, TABLE.assign(a="unused")).answers[0, 0] == 2


def test_one_list_serves_the_items_on_that_scale():
    order = ("High", "Medium", "Low")
    with pytest.warns(UserWarning, match="'c' have none of the levels"):
        assert code_survey(TABLE, levels=order).levels == (order, order, ("No", "Yes"))
    both = code_survey(TABLE, levels={"c": ["Yes", "No"], "*": order})
    assert both.shown_levels == (order, order, ("Yes", "No"))
    numbers = code_survey(
        pd.DataFrame({"q": [1.0, 9, 3], "r": [1, 2, 3]}), levels=[3, 2, 1, 9], missing=9
    )
    assert numbers.answers[:, 0].tolist() == [2, -1, 0]


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        (["Low", "High"], "'a' holds 'Medium', which levels= does not list"),
        (["x", "y"], "'a' holds 'High'.*levels="),
        ({"z": [1, 2]}, "'z' is not"),
        ({"a": ["Low", "low"]}, "each once"),
        ([], "1 to 127"),
        ("Low,High", "list of levels"),
        ({"Low", "High"}, "in order"),
    ],
)
def test_bad_levels(levels, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        code_survey(TABLE[["a", "b"]], levels=levels)

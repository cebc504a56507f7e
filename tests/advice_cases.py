"""For each diagnostic that proposes something: its code, a call that provokes it, and the calls
that follow its advice. In those, <<pattern>> stands for what the pattern finds in the advice, or
for its group, and `result` for what the first call returned.
"""

LOG, TIME = "Surv(log(time), status) ~ ", "Surv(time, status) ~ "
Z, ROWS = "z1 + z2 + z3", "Surv(start, stop, event) ~ "
PERIODS = "Surv(start, stop, status) ~ "
METHOD = r"""<<method=['"][\w-]+['"]>>"""
NEW = "{'age': [60]}"
WITH_ZONE = (
    "lung.assign(a=pd.Timestamp('2020-01-01'), "
    "b=pd.Timestamp('2020-01-01', tz='Asia/Tokyo') + pd.to_timedelta(lung['time'], 'D'))"
)
TEXT = "lung.assign(n=(lung['row'] % 6).astype(str).mask(lung['row'] < 3, 'n/k'))"
COPIES = "pd.concat([lung, lung]).rename(columns={'row': 'id'})"
AFTER = (
    "{'id': [1, 1, 2, 3, 3, 4], 'a': [0, 2, 0, 0, 3, 0], "
    "'b': [2, 5, 6, 3, 9, 9], 's': [1, 2, 2, 1, 0, 0]}"
)
FAN = "draw(1500, censoring=0.6, spread=[0.7] * 3)"
PAIRS = "draw(2400).assign(g=np.arange(2400) // 2)"
ENDS = "lung.assign(upper=lung['time'] + 30)"
LATE = "{'a': [0] + [2] * 35, 'b': [1, *range(3, 38)], 's': [1] * 36}"

CASES = [
    # check()
    (
        "form",
        f"survreg('{TIME}x', trial(bend=-0.3)).check()",
        f"survreg('{TIME}<<Write (.*) in its place>>', trial(bend=-0.3)).plot_effect('x')",
    ),
    (
        "spread",
        f"aftsem('{LOG}arm + x', trial(widen=0.8), method='gehan').check()",
        "aftsem(<<formula ('.*?')>>, trial(widen=0.8), method='gehan')",
        f"survreg('{TIME}arm + x', trial(widen=0.8), <<spread='.*?'>>)",
        f"aftsem('{LOG}arm + x', trial(widen=0.8), <<spread='.*?'>>, {METHOD})",
    ),
    (
        "constant ratio",
        f"survreg('{TIME}arm + x', trial(widen=0.8)).check()",
        f"survreg('{TIME}arm + x', trial(widen=0.8), <<spread='.*?'>>)",
        f"aftsem('{LOG}arm + x', trial(widen=0.8), <<spread='.*?'>>, {METHOD})",
        f"crq('{LOG}arm + x', trial(widen=0.8))",
    ),
    (
        "constant ratio",
        f"(fit := coxph('{TIME}arm + x', trial(widen=0.8))).check() and fit",
        "result.plot_proportionality()",
        f"coxph('{TIME}strata(arm) + x', trial(widen=0.8))",
        f"aareg('{TIME}arm + x', trial(widen=0.8))",
    ),
    (
        "plateau",
        f"survreg('{TIME}arm + x', trial(cured=0.4)).check()",
        f"survreg('{TIME}arm + x', trial(cured=0.4), <<cure='.*?'>>)",
        f"aftsem('{LOG}arm + x', trial(cured=0.4), <<cure='.*?'>>, {METHOD})",
    ),
    (
        "plateau",
        f"(fit := coxph('{TIME}arm', trial(cured=0.4))).check() and fit",
        "result.predict_rmst({'arm': [1]}, 10)",
    ),
    (
        "curves",
        f"(fit := survreg('{TIME}arm', trial(widen=1))).check() and fit",
        "result.check().plot()",
        f"aftsem('{LOG}arm', trial(widen=1), {METHOD}, spread='~ arm', cure='~ 1')",
        f"crq('{LOG}arm', trial(widen=1))",
        f"coxph('{TIME}strata(arm)', trial(widen=1))",
    ),
    (
        "interaction",
        f"survreg('{TIME}arm + x', trial(reversal=0.5)).check()",
        f"survreg('{TIME}arm + x + <<\\w+:\\w+>>', trial(reversal=0.5))",
        f"survreg('{TIME}arm + x', trial(reversal=0.5)).subgroups('x', by=['arm'])",
    ),
    (
        "influence",
        f"survreg('{TIME}x', changed(trial(100), 1, x=8, time=0.01)).check()",
        f"(data := changed(trial(100), 1, x=8, time=0.01), survreg('{TIME}x', "
        "<<data.drop.*?\\)>>))",
    ),
    (
        "influence",
        f"aftsem('{LOG}arm', changed(trial(300).sort_values('arm'), 5, time=1e7)).check()",
        f"aftsem('{LOG}arm', changed(trial(300).sort_values('arm'), 5, time=1e7), {METHOD})",
    ),
    (
        "rounding",
        f"aftsem('{LOG}{Z}', coarse(), method='gehan')",
        f"survreg(\"Surv(time, status, <<rounded='up'>>, <<step=\\S+>>) ~ {Z}\", coarse())",
        f"aftsem(\"<<Surv.lower.*?\\)>> ~ z1\", coarse().eval('lower = time - 1')"
        f".assign(upper=lambda d: d['time'].where(d['status'] == 1)), {METHOD})",
    ),
    # The formula and the data
    (
        "raw time",
        f"aftsem('{TIME}age', lung)",
        r"aftsem('<<Surv.log.time.,>> status) ~ age', lung)",
        r"aftsem('<<Surv.I.time.,>> status) ~ age', lung)",
    ),
    (
        "absent censoring code",
        f"cuminc('{TIME}1', pbc, censored=[0, 9])",
        f"cuminc('{TIME}1', pbc, <<censored=>>0)",
    ),
    (
        "censored rows dropped",
        f"coxph('{TIME}age', lung, subset='dead')",
        f"coxph('{TIME}age', lung, <<subset=>>'dead | age > 50')",
    ),
    (
        "censoring type ignored",
        "coxph(\"Surv(time, status, type='counting') ~ age\", lung)",
        f"survreg(\"Surv(time, upper, <<type='interval2'>>) ~ age\", {ENDS})",
    ),
    (
        "unused upper end",
        f"survreg(\"Surv(time, upper, dead, type='interval') ~ age\", {ENDS})",
        f'survreg("<<Surv.*\\)>> ~ age", {ENDS})',
    ),
    (
        "extreme rows",
        f"coxph('{TIME}age', changed(lung, 1, age=9999))",
        f"coxph('{TIME}pmax(pmin(age, 90), 20)', changed(lung, 1, age=9999))",
    ),
    (
        "fractional counts",
        f"survreg('{TIME}age', lung, weights='age / 7')",
        f"survreg('{TIME}age', lung, weights='age / 7', <<robust=\\w+>>)",
    ),
    (
        "sampling weights",
        f"aftsem('{LOG}age', lung, weights='sex').summary()",
        f"aftsem('{LOG}age', lung, weights='sex', <<robust=\\w+>>)",
    ),
    (
        "weighted ties",
        f"coxph('{TIME}age', lung, weights='sex').summary()",
        f"coxph('{TIME}age', lung, weights='sex', <<ties='\\w+'>>)",
    ),
    (
        "many levels",
        f"until_the_warning(coxph, '{TIME}z1 + factor(g)', {PAIRS})",
        f"coxph('{TIME}z1 + cluster(g)', {PAIRS})",
        f"coxph('{TIME}z1 + strata(g)', {PAIRS})",
    ),
    (
        "mixed time zones",
        f"coxph('Surv(b - a, status) ~ age', {WITH_ZONE})",
        f"coxph('Surv(<<as.Date>>(b) - a, status) ~ age', {WITH_ZONE})",
        f"coxph('Surv(b - a, status) ~ age', {WITH_ZONE}"
        ".assign(a=lambda d: d['a'].dt.tz_localize('Asia/Tokyo')))",
    ),
    (
        "negative times",
        f"coxph('{TIME}age', changed(lung, 2, time=-9))",
        "coxph('Surv(<<I.time.>>, status) ~ age', changed(lung, 2, time=-9))",
        "coxph('<<Surv.start.*?\\)>> ~ age', heart.eval('start = start - 5'))",
    ),
    (
        "numbers as text",
        f"coxph('{TIME}n', {TEXT})",
        f"coxph('{TIME}factor(n)', {TEXT})",
        "read_table(text_file(folder, 'a;n\\n1;0,5\\n2;n/k', 'utf-8'), decimal=',', "
        "na_values=['n/k'])",
    ),
    (
        "planned end",
        "survreg(\"Surv(pmin(time, 3), status & time <= 3, rounded='up') ~ z1\", coarse())",
        "survreg('''Surv(pmin(time, 3), status & time <= 3, rounded='up', <<censoring=\\S+>>)"
        " ~ z1''', coarse())",
    ),
    (
        "repeated rows",
        f"coxph('{TIME}age', {COPIES})",
        f"(data := {COPIES}, coxph('{TIME}age', <<data.drop.*?\\)>>))",
        f"coxph('{TIME}age', {COPIES}, <<cluster='\\w+'>>)",
    ),
    (
        "response as covariate",
        f"coxph('{TIME}sex:log(time)', lung)",
        "coxph('<<Surv.start.*?\\)>> ~ sex:log1p(start)', split_follow_up(lung, 'time', 'dead', "
        "at=[200]).rename(columns={'dead': 'event'}))",
    ),
    (
        "selectively missing times",
        f"coxph('{TIME}age', "
        "lung.assign(time=lung['time'].where(lung['dead'] | (lung['row'] < 60))))",
        "coxph('Surv(<<ifelse.*\\)>>, dead) ~ age', lung.assign(days_to_last_contact=lung['time']"
        ".mask(lung['dead']), days_to_death=lung['time'].where(lung['dead'])))",
    ),
    (
        "status coding",
        "split_follow_up(lung, 'time', 'status', at=[200])",
        *(
            f"split_follow_up(lung, 'time', 'status', at=[200], <<censored={code}>>)"
            for code in range(3)
        ),
    ),
    (
        "guessed encoding",
        "read_table(text_file(folder, 'town,n\\nMünchen,1\\nKöln,2', 'cp1250'))",
        "read_table(folder / 'rows.csv', encoding='<<example to (\\w+)>>')",
    ),
    (
        "partly labelled column",
        "read_table(stata_file(folder))",
        "read_table(stata_file(folder), <<na_values=>>[99])",
    ),
    # AFT models
    (
        "collapsed interval",
        f"aftsem('{LOG}arm', trial().eval('time = time // 2 + 1'), method='gehan', "
        "inference='score').conf_int()",
        "survreg(\"Surv(time, status, rounded='up') ~ arm\", trial().eval('time = time // 2 + 1'))",
        "aftsem(\"Surv(log(time), status, rounded='up') ~ arm\", "
        f"trial().eval('time = time // 2 + 1'), {METHOD})",
    ),
    (
        "convergence",
        "survreg('Surv(t) ~ 1', {'t': np.linspace(0.01, 1, 40) ** 0.3}, dist='gengamma')",
        "survreg('Surv(t) ~ 1', {'t': np.linspace(0.01, 1, 40) ** 0.3}, <<dist='\\w+'>>)",
    ),
    (
        "extrapolated mean",
        f"(fit := survreg('{TIME}arm', trial(end=1))).predict_mean({{'arm': [1]}}), fit",
        "result[1].predict_rmst({'arm': [1]}, 0.8)",
    ),
    (
        "infinite mean",
        f"(fit := survreg('{TIME}arm', trial(cured=0.4), "
        f"cure='~ 1')).predict_mean({{'arm': [1]}}), fit",
        "result[1].predict_rmst({'arm': [1]}, 10)",
    ),
    (
        "infinite quantile",
        f"(fit := survreg('{TIME}arm', trial(cured=0.4), cure='~ 1'))"
        ".predict_quantile({'arm': [1]}, 0.9), fit",
        "result[1].cure_fraction({'arm': [1]})",
        "result[1].predict_rmst({'arm': [1]}, 10)",
    ),
    ("no plateau", f"survreg('{TIME}age', lung, cure='~ 1')", f"survreg('{TIME}age', lung)"),
    (
        "cure tail",
        f"survreg('{TIME}arm', trial(cured=0.4, end=4), cure='~ arm')",
        f"survreg('{TIME}arm', trial(cured=0.4, end=4), cure='~ arm', <<dist='\\w+'>>)"
        ".contrast('arm', times=2, resample=20)",
    ),
    (
        "extrapolated spread",
        f"aftsem('{LOG}age', stanford, method='buckley-weighted')",
        f"aftsem('{LOG}<<ns.x, 3.>>', stanford.eval('x = age'), method='buckley-weighted')",
        f"aftsem('{LOG}age', stanford, {METHOD})",
    ),
    (
        "few events",
        f"aftsem('{LOG}{Z}', draw(25, censoring=0.6), method='spline')",
        f"aftsem('{LOG}{Z}', draw(25, censoring=0.6), {METHOD})",
        f"survreg('{TIME}{Z}', draw(25, censoring=0.6))",
    ),
    (
        "few supporting events",
        f"aftsem('{LOG}age + factor(ph.ecog)', lung, method='spline')",
        f"aftsem('{LOG}age + factor(ph.ecog)', lung, {METHOD})",
    ),
    (
        "median between peaks",
        f"aftsem('{LOG}{Z}', draw(1000, errors='bimodal', spread=[0.5, 0, 0]), method='spline', "
        "spread='~ z1')",
        "result.plot_density()",
    ),
    (
        "small strata",
        f"aftsem('{LOG}age + strata(row %/% 3)', lung)",
        f"aftsem('{LOG}age + strata(row %/% 3)', lung, {METHOD})",
        f"aftsem('{LOG}age + strata(row %/% 3)', lung, method=<< or ('\\w+')>>)",
    ),
    (
        "smoothing bias",
        f"aftsem('{LOG}{Z}', draw(60, censoring=0.85), method='gehan-induced')",
        f"aftsem('{LOG}{Z}', draw(60, censoring=0.85), {METHOD})",
    ),
    (
        "tests disagree",
        f"aftsem('{LOG}age + I(age^2)', stanford, method='gehan').summary()",
        f"aftsem('{LOG}age + I(age^2)', stanford, method='gehan', <<inference='\\w+'>>).summary()",
    ),
    (
        "tied events",
        f"crq('{LOG}z1', coarse())",
        "survreg(\"Surv(time, status, rounded='up') ~ z1\", coarse(), spread='~ z1')",
    ),
    (
        "unequal spread",
        f"(fit := survreg('{TIME}age', lung, spread='~ age')).table() and fit",
        f"result.predict_quantile({NEW}, 0.25)",
    ),
    (
        "uncured",
        f"(fit := survreg('{TIME}arm', trial(cured=0.4), cure='~ arm')).table() and fit",
        "result.ancillary()",
    ),
    (
        "joint tests",
        f"(fit := survreg('{TIME}arm', trial(cured=0.4), cure='~ arm')).table() and fit",
        "result.contrast('arm', times=5, resample=20)",
    ),
    (
        "unbounded limit",
        f"aftsem('{LOG}I(row == 0)', lung, method='gehan', inference='score').conf_int()",
    ),
    ("overfitting", f"aftnet('{LOG}{Z}', draw(20), penalties=[0.001], cv=None).summary()"),
    (
        "unnamed subjects",
        f"survreg('{ROWS}age + transplant', heart)",
        f"survreg('{ROWS}age + transplant', heart, <<id=>>'id')",
    ),
    (
        "unobserved tail",
        f"aftsem('{LOG}{Z}', {FAN}, method='buckley-local')",
        f"aftsem('{LOG}{Z}', {FAN}, {METHOD}, spread='~ {Z}')",
    ),
    (
        "weights within clusters",
        f"aftsem('{LOG}age', lung, cluster='row %/% 2', weights='age / 7', corstr='exchangeable')",
        f"aftsem('{LOG}age', lung, cluster='row %/% 2', weights='age / 7', <<corstr='\\w+'>>)",
    ),
    (
        "wide bandwidth",
        "aftsem('Surv(I(time), status) ~ z1', changed(draw(), 1, time=1e8), method='gehan-heller')",
        f"aftsem('Surv(I(time), status) ~ z1', changed(draw(), 1, time=1e8), {METHOD})",
    ),
    (
        "penalty not chosen",
        f"(fit := aftnet('{LOG}{Z}', draw(100), penalties=[0.1, 0.01], cv=None)).summary() and fit",
        "result.at(0.1)",
        f"aftnet('{LOG}{Z}', draw(100), penalties=[0.1, 0.01], <<cv=\\d+>>)",
    ),
    (
        "smallest penalty",
        f"aftnet('{LOG}{Z}', draw(100), penalties=[0.2, 0.1], cv=3).summary()",
        f"aftnet('{LOG}{Z}', draw(100), <<penalties=>>[0.1, 0.01], cv=3)",
    ),
    (
        "shrinkage",
        "(fit := aftnet('Surv(log(time), status) ~ .', draw(200, beta=[0.5] * 40), "
        "penalties=[0.001], cv=None)).table() and fit",
        "result.summary(), result.params",
    ),
    # Hazard models
    (
        "merged causes",
        "cuminc('Surv(time, status == 2) ~ 1', pbc)",
        "crr('Surv(time, <<put (\\w+) itself>>) ~ age', pbc, cause=[2], censored=[0])",
    ),
    (
        "rows after an event",
        f"cuminc('Surv(a, b, s) ~ 1', {AFTER})",
        f"cuminc('Surv(a, b, s) ~ 1', pd.DataFrame({AFTER}).drop(index=[1, 4]), "
        "<<id=>>'id', censored=0)",
    ),
    (
        "subdistribution hazard",
        f"crr('{TIME}age', pbc, cause=[1, 2]).table()",
        "coxph('Surv(time, <<with (status .*)\\.>>) ~ age', pbc)",
    ),
    (
        "unequal censoring",
        f"crr('{TIME}arm', competing(3000), cause=1)",
        f"crr('{TIME}arm', competing(3000), cause=1, <<cengroup='.*'>>)",
    ),
    (
        "small censoring groups",
        f"crr('{TIME}arm', competing(300), cause=1, cengroup='round(x * 30)')",
        f"crr('{TIME}arm', competing(300), cause=1, cengroup='<<cut>>(x, 2)')",
    ),
    (
        "thin risk sets",
        f"survfit('Surv(a, b, s) ~ 1', {LATE})",
        f"survfit('Surv(a, b, s) ~ 1', {LATE}, <<start_time=[\\d.]+>>)",
    ),
    # Predictions and pooling
    (
        "late stratum",
        f"(fit := coxph('{PERIODS}age + strata(period)', periods, id='row'))"
        ".predict_survival_function(periods.query('start > 0')[:1], [300]), fit",
        "result[1].predict_survival_function(periods.query('row == 0'), [300], <<id=>>'row')",
        "result[1].predict_survival_function(periods.query('start > 0')[:1], [300], "
        "<<given=\\d+>>)",
    ),
    (
        "rows of one subject",
        f"(fit := coxph('{ROWS}transplant', heart, id='id')).predict_median(heart[2:4]), fit",
        "result[1].predict_median(heart[2:4], <<id='id'>>)",
    ),
    (
        "time-varying effect",
        f"(fit := coxph('{PERIODS}sex + sex:log(stop)', split_follow_up(lung, 'time', 'status', "
        "censored=1, at=event_times))).predict_survival_function(periods[:2], [300], "
        "id='row'), fit",
        "result[1].predict_survival_function(split_follow_up(lung[:1], 'time', 'status', "
        "censored=1, at=event_times), [300], id='row')",
    ),
    (
        "misses observed curves",
        f"(fit := coxph('{TIME}arm + x', trial(2000, widen=1)))"
        ".contrast('arm', times=0.5, resample=20), fit",
        f"result[1].contrast('arm', times=0.5, {METHOD})",
    ),
    (
        "past follow-up",
        f"(fit := survreg('{TIME}arm + x', trial(end=3)))"
        ".contrast('arm', times=5, method='augmented'), fit",
        f"result[1].contrast('arm', times=5, resample=20, {METHOD})",
    ),
    (
        "pooled constants",
        f"pool([survreg('{TIME}sex', d, spread='~ ns(age, 2)') for d in imputed()])",
        f"pool([survreg('{TIME}sex', d, spread='~ ns(age, <<knots=>>60, "
        "<<Boundary.knots=>>c(40, 80))"
        " + scale(sex)') for d in imputed()])",
    ),
    (
        "pooled score tests",
        f"pool([aftsem('{LOG}age', d, method='gehan', inference='score') for d in imputed()])",
        f"pool([aftsem('{LOG}age', d, method='gehan') for d in imputed()])",
    ),
]

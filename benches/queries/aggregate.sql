select {HOLDER}, INSTRUMENT, TIME_PERIOD, sum(OBS_VALUE) as TOTAL, stddev_pop(OBS_VALUE) as SPREAD,
    coalesce(min(CONF_STATUS) filter (CONF_STATUS <> 'F'), 'F') as CONF_STATUS
from CLAIMS group by all

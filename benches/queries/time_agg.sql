select {HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD[:4] as TIME_PERIOD, avg(OBS_VALUE) as OBS_VALUE,
    coalesce(min(CONF_STATUS) filter (CONF_STATUS <> 'F'), 'F') as CONF_STATUS
from CLAIMS group by all

select {HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD, c.OBS_VALUE - earlier.OBS_VALUE as OBS_VALUE
from CLAIMS c join (
    select * replace ((TIME_PERIOD[:4]::int + 1) || TIME_PERIOD[5:] as TIME_PERIOD) from CLAIMS
) earlier using ({HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD)

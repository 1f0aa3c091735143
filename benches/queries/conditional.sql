select {HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD,
    case when l.OBS_VALUE > 0 then c.OBS_VALUE::double / l.OBS_VALUE::double else 0 end as OBS_VALUE
from LIABILITIES l left join CLAIMS c using ({HOLDER}, ISSUER_AREA, INSTRUMENT, TIME_PERIOD)
where c.HOLDER is not null or l.OBS_VALUE > 0 is not true

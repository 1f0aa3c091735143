select {HOLDER}, ISSUER_AREA, PARENT as INSTRUMENT, TIME_PERIOD, sum(OBS_VALUE) as OBS_VALUE
from (select *, left(INSTRUMENT, -1) as PARENT from CLAIMS where INSTRUMENT <> 'F')
group by {HOLDER}, ISSUER_AREA, PARENT, TIME_PERIOD
having count(*) filter (OBS_VALUE is not null) = case PARENT when 'F' then 2 when 'F3' then 3 else 4 end

-- A made-up garden: its plants, the insects that visit them, and which plant helps which.
CREATE NODE TABLE Plant (name STRING PRIMARY KEY, family STRING, height DOUBLE, climbs BOOL, months INT64[]);
CREATE NODE TABLE Insect (name STRING PRIMARY KEY, nocturnal BOOL);
CREATE REL TABLE Visits (FROM Insect TO Plant, times INT64);
CREATE REL TABLE Helps (FROM Plant TO Plant, how STRING);

COPY Plant FROM 'plants.csv' (HEADER = true);
COPY Insect FROM 'insects.csv' (HEADER = true);
COPY Visits FROM 'visits.csv' (HEADER = true);
COPY Helps FROM 'helps.csv' (HEADER = true);

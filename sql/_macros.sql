-- Spherical geometry and window arithmetic, for the tables and for your own queries.
-- Angles are in degrees.
-- A parameter named dec is quoted, because DuckDB 1 takes the bare word for a type there.

CREATE MACRO wrap_360(angle) AS (angle % 360 + 360) % 360;

-- The haversine form, which keeps its precision at small distances.
CREATE MACRO angular_separation(ra1, dec1, ra2, dec2) AS degrees(2 * asin(sqrt(least(1,
    pow(sin(radians(dec2 - dec1) / 2), 2)
    + cos(radians(dec1)) * cos(radians(dec2)) * pow(sin(radians(ra2 - ra1) / 2), 2)
) + 0 * (ra1 + dec1 + ra2 + dec2))));  -- least() would turn a NULL into 1

-- How far in RA a cone reaches from its centre: 180 if it holds a pole.
CREATE MACRO ra_reach(dec0, radius) AS CASE
    WHEN abs(dec0) + radius >= 90 THEN 180
    ELSE degrees(asin(sin(radians(radius)) / cos(radians(dec0))))
END;

-- A star's unit vector in the frame centred on (ra0, dec0), which is astropy's SkyOffsetFrame.
CREATE MACRO offset_x(ra, "dec", ra0, dec0) AS
    sin(radians(dec)) * sin(radians(dec0))
    + cos(radians(dec)) * cos(radians(dec0)) * cos(radians(ra - ra0));
CREATE MACRO offset_y(ra, "dec", ra0) AS cos(radians(dec)) * sin(radians(ra - ra0));
CREATE MACRO offset_z(ra, "dec", ra0, dec0) AS
    sin(radians(dec)) * cos(radians(dec0))
    - cos(radians(dec)) * sin(radians(dec0)) * cos(radians(ra - ra0));

CREATE MACRO longitude(x, y) AS degrees(atan2(y, x));
CREATE MACRO latitude(x, y, z) AS degrees(atan2(z, sqrt(x * x + y * y)));

CREATE MACRO offset_lon(ra, "dec", ra0, dec0) AS
    longitude(offset_x(ra, dec, ra0, dec0), offset_y(ra, dec, ra0));
CREATE MACRO offset_lat(ra, "dec", ra0, dec0) AS
    latitude(offset_x(ra, dec, ra0, dec0), offset_y(ra, dec, ra0), offset_z(ra, dec, ra0, dec0));

-- The position angle, east of north and in radians, of that frame's north as seen at a star.
CREATE MACRO offset_tilt(ra, "dec", ra0, dec0) AS atan2(
    sin(radians(dec0)) * sin(radians(ra - ra0)),
    cos(radians(dec0)) * cos(radians(dec))
    + sin(radians(dec0)) * sin(radians(dec)) * cos(radians(ra - ra0))
);
CREATE MACRO tilted_east(east, north, tilt) AS east * cos(tilt) - north * sin(tilt);
CREATE MACRO tilted_north(east, north, tilt) AS east * sin(tilt) + north * cos(tilt);

-- From the centred frame back to ICRS: the same rotation, reversed.
CREATE MACRO offset_to_ra(lon, lat, ra0, dec0) AS wrap_360(ra0 + offset_lon(lon, lat, 0, -dec0));
CREATE MACRO offset_to_dec(lon, lat, dec0) AS offset_lat(lon, lat, 0, -dec0);

-- The Galactic pole and the longitude of the celestial pole are those of ESA 1997 (Hipparcos).
CREATE MACRO galactic_b(ra, "dec") AS 90 - angular_separation(ra, dec, 192.85948, 27.12825);
CREATE MACRO galactic_l(ra, "dec") AS wrap_360(122.93192 - degrees(atan2(
    offset_y(ra, dec, 192.85948), offset_z(ra, dec, 192.85948, 27.12825)
)));

-- Height above the Galactic plane, which is tilted because the Sun lies above it. All in kpc.
CREATE MACRO galactic_z(l, b, distance, sun_distance, sun_height) AS
    distance * sin(radians(b)) * sqrt(1 - pow(sun_height / sun_distance, 2))
    + (sun_distance - distance * cos(radians(b)) * cos(radians(l))) * sun_height / sun_distance;

-- Window k covers [k * step, k * step + width). A value lies in the windows from first_window
-- to last_window. Both correct the rounding of their division, so they agree with the edges.
CREATE MACRO window_edge(k, step, shift) AS k * step::DOUBLE + shift;
CREATE MACRO nudge_window(k, pm, step, shift) AS
    k + (window_edge(k + 1, step, shift) <= pm)::INTEGER - (window_edge(k, step, shift) > pm)::INTEGER;
CREATE MACRO last_window(pm, step) AS nudge_window(floor(pm::DOUBLE / step)::BIGINT, pm, step, 0);
CREATE MACRO first_window(pm, step, width) AS
    nudge_window(floor((pm::DOUBLE - width) / step)::BIGINT, pm, step, width) + 1;

-- The macros below this line are not for tables of a patch, so changing them retrains nothing.

-- Whether a star with this probability counts as a member.
CREATE MACRO is_likely(probability) AS probability > 0.5;

"""BQD dose ranging: Tian, Lin, Wang and Yuan 2024, Statistical Methods in Medical Research 33(6):931."""

"""The case studies of doi 10.1049/iet-cta.2018.6163, beside what it prints."""

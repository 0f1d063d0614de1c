# Run a BOIN trial from start to end against a live service, with made-up outcomes. It needs httr and jsonlite.
#
# TRIALHELM_TOKEN=... [TRIALHELM_URL=http://127.0.0.1:8000] Rscript examples/run_trial.R

url <- Sys.getenv("TRIALHELM_URL", "http://127.0.0.1:8000")
token <- Sys.getenv("TRIALHELM_TOKEN")
if (token == "") stop("Start the service, and set TRIALHELM_TOKEN to the token that it printed.")

api <- function(method, path, body = NULL) {
  # By default jsonlite would round numbers to four places, and send each single value as a list.
  json <- if (!is.null(body)) jsonlite::toJSON(body, auto_unbox = TRUE, digits = NA)
  headers <- httr::add_headers(Authorization = paste("Bearer", token), `Content-Type` = "application/json")
  reply <- httr::VERB(method, paste0(url, "/v1", path), headers, body = json)
  answer <- jsonlite::fromJSON(httr::content(reply, "text", encoding = "UTF-8"))
  if (httr::http_error(reply)) stop(answer$code, ": ", answer$detail, call. = FALSE)
  answer
}

design <- list(kind = "boin", doses = c(10, 20, 40, 60, 80), dose_unit = "mg", target_toxicity = 0.3, max_patients = 30)
true_toxicity <- c(0.05, 0.10, 0.30, 0.50, 0.65)

trial_id <- paste0("BOIN-", paste(sample(letters, 6), collapse = ""))
created <- api("POST", "/trials", list(trial_id = trial_id, title = "BOIN from R", design = design))
trial <- paste0("/trials/", created$trial_id)

set.seed(1)
enrolled <- 0
while ((decision <- api("GET", paste0(trial, "/decision")))$status == "enrolling") {
  writeLines(decision$summary)
  for (slot in seq_len(decision$slots)) {
    enrolled <- enrolled + 1
    patient_id <- sprintf("%03d", enrolled)
    arm <- api("POST", paste0(trial, "/enrollments"), list(patient_id = patient_id))$arm
    api("PATCH", paste0(trial, "/patients/", patient_id), list(toxicity = runif(1) < true_toxicity[arm]))
  }
}

writeLines(decision$summary)
print(decision$arms[c("label", "patients", "toxicities")])
